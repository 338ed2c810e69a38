//! Small files in the formats of cameras and laboratories, with frames of one level each.

use rust_hdf5::H5File;

use crate::support::SIDE;

const PIXELS: usize = SIDE * SIDE;

pub(crate) fn array(descr: &str, shape: &[usize], data: &[u8]) -> Vec<u8> {
    let shape: String = shape.iter().map(|length| format!("{length},")).collect();
    let header = format!("{{'descr':'{descr}','fortran_order':False,'shape':({shape})}}");
    [b"\x93NUMPY\x01\x00", &[header.len() as u8, 0][..], header.as_bytes(), data].concat()
}

/// A frame of one level, with the high bit first.
fn packed(level: u8, bits: usize) -> Vec<u8> {
    let digits = format!("{level:0bits$b}").repeat(PIXELS);
    (0..digits.len())
        .step_by(8)
        .map(|at| u8::from_str_radix(&digits[at..at + 8], 2).unwrap())
        .collect()
}

/// Its stamps are 1/64 s apart, whatever the rate says.
pub(crate) fn cine(levels: &[u8], bits: usize) -> Vec<u8> {
    let put = |file: &mut Vec<u8>, at: usize, value: usize| {
        file[at..at + 4].copy_from_slice(&(value as u32).to_le_bytes());
    };
    let (count, setup_at, setup_len) = (levels.len(), 84, 772);
    let offsets_at = setup_at + setup_len + 8 + 8 * count;
    let mut file =
        [b"CI\x2c\0\0\0\x01\0".as_slice(), &vec![0; offsets_at + 8 * count - 8]].concat();
    let packing = [(8, 0), (10, 256), (12, 1024)].iter().find(|known| known.0 == bits).unwrap().1;
    let header = [(20, count), (24, 44), (28, setup_at), (32, offsets_at)];
    let bitmap = [(48, SIDE), (52, SIDE), (58, bits.next_multiple_of(8)), (60, packing)];
    let setup = [(142, setup_len), (768, 5000), (setup_len, 8 + 8 * count), (setup_len + 4, 1002)];
    for (at, value) in
        header.into_iter().chain(bitmap).chain(setup.map(|(at, v)| (setup_at + at, v)))
    {
        put(&mut file, at, value);
    }
    for (index, &level) in levels.iter().enumerate() {
        let (start, pixels) = (file.len(), packed(level, bits));
        put(&mut file, setup_at + setup_len + 8 + 8 * index, index << 26);
        put(&mut file, offsets_at + 8 * index, start);
        file.extend([8, pixels.len() as u32].map(u32::to_le_bytes).concat());
        file.extend(pixels);
    }
    file
}

pub(crate) fn mraw(levels: &[u8]) -> Vec<u8> {
    levels.iter().flat_map(|&level| packed(level, 12)).collect()
}

/// Every second frame of 20 kHz.
pub(crate) fn cih(frames: usize) -> Vec<u8> {
    format!(
        "#Camera Information Header\r\nRecord Rate(fps) : 20000\r\nOriginal Total Frame : 900\r\n\
         Total Frame : {frames}\r\nSave Step : 2\r\nImage Width : {SIDE}\r\n\
         Image Height : {SIDE}\r\nColor Bit : 12\r\n"
    )
    .into()
}

pub(crate) fn cihx(frames: usize) -> Vec<u8> {
    format!(
        "C\0I\0\x01<cih><deviceInfo><resolution><width>1024</width></resolution></deviceInfo>\
         <imageDataInfo><resolution><width>{SIDE}</width><height>{SIDE}</height></resolution>\
         <colorInfo><bit>12</bit></colorInfo></imageDataInfo>\
         <frameInfo><totalFrame>{frames}</totalFrame><skipFrame>2</skipFrame></frameInfo>\
         <recordInfo><recordRate>20000</recordRate></recordInfo></cih>"
    )
    .into()
}

fn hdf5_with(fill: impl FnOnce(&H5File)) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let file = H5File::create(folder.path().join("made.h5")).unwrap();
    fill(&file);
    file.close().unwrap();
    std::fs::read(folder.path().join("made.h5")).unwrap()
}

/// Compressed stacks at 8 kHz, each in at most one group.
pub(crate) fn hdf5(stacks: &[(&str, &[u8])]) -> Vec<u8> {
    hdf5_with(|file| {
        file.set_attr_numeric("frame_rate", &8000_i32).unwrap();
        let mut groups: Vec<_> =
            stacks.iter().filter_map(|s| Some(s.0.split_once('/')?.0)).collect();
        groups.dedup();
        groups.into_iter().for_each(|group| drop(file.create_group(group).unwrap()));
        for (name, levels) in stacks {
            let stack = file.new_dataset::<u8>().shape([levels.len(), SIDE, SIDE]);
            let stack = stack.chunk(&[levels.len().min(2), SIDE, SIDE]).deflate(1).create(name);
            let pixels: Vec<_> = levels.iter().flat_map(|&level| [level; PIXELS]).collect();
            stack.unwrap().write_raw(&pixels).unwrap();
        }
    })
}

/// Five rows for each frame. The x of a row is its number.
pub(crate) fn hdf5_commands(layer: u32, frames: usize) -> Vec<u8> {
    hdf5_with(|file| {
        let group = file.create_group("XYPT").unwrap().create_group(&layer.to_string()).unwrap();
        type Column = fn(usize) -> usize;
        let columns: [(_, Column); 4] =
            [("X", |row| row), ("Y", |_| 0), ("P", |_| 195), ("T", |row| [6, 4, 0, 1, 0][row % 5])];
        for (name, value) in columns {
            let values: Vec<_> = (0..5 * frames).map(|row| value(row) as f32).collect();
            let column = group.new_dataset::<f32>().shape([1, values.len()]).create(name).unwrap();
            column.write_raw(&values).unwrap();
        }
    })
}
