//! The pixels of one TIFF page.
//!
//! The `tiff` crate decompresses them. It refuses palettes and packed samples, and fails on LZW
//! tiles that it reads row by row. So it is shown such a page as plain grey bytes in whole tiles,
//! which are then made into levels.

use std::io::{Read, Seek};

use tiff::ColorType::{Gray, GrayA, Multiband, RGB, RGBA};
use tiff::decoder::{Decoder, DecodingResult};
use tiff::tags::{PhotometricInterpretation, Tag};

use crate::error::Cause;
use crate::formats::source::{Pixels, grey_format, luma, to_grey, unpack_bits};
use crate::formats::tiff::file::{Directory, Page, PixelBytes, Tiff};
use crate::options::Decoding;

/// The two numbers that `Compression` has had for JPEG.
const JPEG: [u64; 2] = [6, 7];

/// The size of a page, and that of the pieces it is decoded in.
#[derive(Clone, Copy)]
struct Grid {
    width: usize,
    height: usize,
    tile: Option<(usize, usize)>,
}

impl Grid {
    fn of(directory: &Directory) -> Result<Self, Cause> {
        let size = |across, down| -> Result<_, Cause> {
            let Some((width, height)) = directory.value(across).zip(directory.value(down)) else {
                return Ok(None);
            };
            grey_format(width, height, 8)?;
            Ok(Some((width as usize, height as usize)))
        };
        let (width, height) = size(Tag::ImageWidth, Tag::ImageLength)?.ok_or("it has no size")?;
        Ok(Self { width, height, tile: size(Tag::TileWidth, Tag::TileLength)? })
    }

    fn piece(self) -> (usize, usize) {
        self.tile.unwrap_or((self.width, self.height))
    }

    /// The pieces in a row, and in a column.
    fn pieces(self) -> (usize, usize) {
        (self.width.div_ceil(self.piece().0), self.height.div_ceil(self.piece().1))
    }
}

/// `decoding` chooses among the samples of a pixel, if they are channels.
pub(crate) fn decode<R: Read + Seek>(
    tiff: &mut Tiff<R>,
    page: Page,
    decoding: &Decoding,
) -> Result<Pixels, Cause> {
    let directory = tiff.directory(page)?;
    let grid = Grid::of(&directory)?;
    let code = |kind: PhotometricInterpretation| u64::from(kind.to_u16());
    let has_palette = directory.value(Tag::PhotometricInterpretation)
        == Some(code(PhotometricInterpretation::RGBPalette));
    let packed = directory.value(Tag::BitsPerSample).filter(|bits| matches!(bits, 1..=7 | 9..=15));

    let ((piece_width, piece_height), (across, down)) = (grid.piece(), grid.pieces());
    let shown_width = packed.map_or(piece_width, |bits| (piece_width * bits as usize).div_ceil(8));
    let changes = [
        (Tag::ImageWidth, Some((shown_width * across) as u64)),
        (Tag::ImageLength, Some((piece_height * down) as u64)),
        (Tag::TileWidth, Some(shown_width as u64)),
        (Tag::BitsPerSample, packed.map(|_| 8)),
        (
            Tag::PhotometricInterpretation,
            has_palette.then(|| code(PhotometricInterpretation::BlackIsZero)),
        ),
    ];
    let changes = changes.into_iter().filter_map(|(tag, value)| directory.get(tag).zip(value));
    let mut decoder = tiff.decoder(page, changes)?;

    let colour = decoder.colortype()?;
    let samples = usize::from(colour.num_samples());
    let has_alpha = matches!(directory.value(Tag::ExtraSamples), Some(1 | 2));
    let channel = match colour {
        RGB(_) | RGBA(_) if decoding.options.channel.is_none() => None,
        Gray(_) | GrayA(_) | RGB(_) | RGBA(_) | Multiband { num_samples: ..=16, .. } => {
            Some(decoding.channel(samples - usize::from(has_alpha && samples > 1))?)
        }
        _ => return Err(format!("its colours are {colour:?}, not grey, RGB or a palette").into()),
    };
    let bits = packed.unwrap_or(colour.bit_depth().into()) as usize;
    let mut format = grey_format(grid.width as u64, grid.height as u64, bits as u32)?;
    let palette = has_palette.then(|| decoder.get_tag_u16_vec(Tag::ColorMap)).transpose()?;
    let lossy = directory.value(Tag::Compression).is_some_and(|kind| JPEG.contains(&kind));
    let bits_reversed = directory.value(Tag::FillOrder) == Some(2) && !lossy;
    decoder.inner().pixels = Some(PixelBytes { shift: page.shift, bits_reversed });

    let orientation = directory.value(Tag::Orientation).filter(|turn| (2..=8).contains(turn));
    if colour == Gray(8) && (packed, grid.tile, orientation) == (None, None, None) && !has_palette {
        let DecodingResult::U8(grey) = decoder.read_image()? else { return Err(NO_LEVELS.into()) };
        return Ok(Pixels { format, data: grey.into(), lossy });
    }
    let planar = directory.value(Tag::PlanarConfiguration) == Some(2);
    let layout = if planar { (samples, 1) } else { (1, samples) };
    let mut levels = read_samples(&mut decoder, grid, layout, bits)?;
    levels = match channel {
        Some(channel) => levels.into_iter().skip(channel).step_by(samples).collect(),
        None => levels.chunks_exact(samples).map(|rgb| luma(rgb[0], rgb[1], rgb[2])).collect(),
    };
    if let Some(palette) = palette {
        look_up(&mut levels, &palette, bits)?;
    }
    if let Some(orientation) = orientation {
        levels = upright(&levels, grid.width, grid.height, orientation);
        if orientation > 4 {
            format = grey_format(grid.height as u64, grid.width as u64, bits as u32)?;
        }
    }
    Ok(Pixels { format, data: to_grey(&levels, 1, format), lossy })
}

const NO_LEVELS: &str = "its samples are not unsigned integers of 8 to 16 bits";

/// The samples of each pixel in turn. They are stored in `planes` planes of `samples` a pixel.
fn read_samples(
    decoder: &mut Decoder<impl Read + Seek>,
    grid: Grid,
    (planes, samples): (usize, usize),
    bits: usize,
) -> Result<Vec<u16>, Cause> {
    let ((piece_width, piece_height), (across, down)) = (grid.piece(), grid.pieces());
    let mut stored = Vec::new();
    let mut append = |decoded| match (decoded, bits) {
        (DecodingResult::U8(levels), 8) => {
            stored.extend(levels.into_iter().map(u16::from));
            Ok(())
        }
        (DecodingResult::U16(levels), 16) => {
            stored.extend(levels);
            Ok(())
        }
        (DecodingResult::U8(bytes), ..16) if samples == 1 => {
            // Each row starts on a byte.
            let rows = bytes.chunks_exact((piece_width * bits).div_ceil(8));
            rows.for_each(|row| unpack_bits(row, piece_width, bits, &mut stored));
            Ok(())
        }
        _ => Err(NO_LEVELS),
    };
    if grid.tile.is_some() {
        for tile in 0..planes * across * down {
            append(decoder.read_chunk(tile as u32)?)?;
        }
    } else {
        let mut decoded = DecodingResult::U8(Vec::new());
        decoder.read_image_to_buffer(&mut decoded)?;
        append(decoded)?;
    }
    if stored.len() != planes * across * down * piece_width * piece_height * samples {
        return Err("it holds less or more than one frame".into());
    }
    if grid.tile.is_none() && planes == 1 {
        return Ok(stored);
    }

    let mut levels = Vec::with_capacity(grid.width * grid.height * planes * samples);
    for (y, x) in (0..grid.height).flat_map(|y| (0..grid.width).map(move |x| (y, x))) {
        for plane in 0..planes {
            let piece = (plane * down + y / piece_height) * across + x / piece_width;
            let pixel = (piece * piece_height + y % piece_height) * piece_width + x % piece_width;
            levels.extend_from_slice(&stored[pixel * samples..][..samples]);
        }
    }
    Ok(levels)
}

/// A palette lists all reds, then all greens, then all blues, with 16 bits each.
fn look_up(samples: &mut [u16], palette: &[u16], bits: usize) -> Result<(), Cause> {
    let colours = 1 << bits;
    if palette.len() != 3 * colours {
        return Err("its palette is incomplete".into());
    }
    let shift = if bits > 8 { 0 } else { 8 };
    for sample in samples {
        let part = |plane: usize| palette[plane * colours + usize::from(*sample)] >> shift;
        *sample = luma(part(0), part(1), part(2));
    }
    Ok(())
}

/// Undoes an `Orientation`. From 5 on, the stored rows are the picture's columns.
fn upright(levels: &[u16], width: usize, height: usize, orientation: u64) -> Vec<u16> {
    let (rows, columns) = if orientation > 4 { (width, height) } else { (height, width) };
    let level = |(row, column)| {
        let (y, x) = if orientation > 4 { (column, row) } else { (row, column) };
        let x = if matches!(orientation, 2 | 3 | 7 | 8) { width - 1 - x } else { x };
        let y = if matches!(orientation, 3 | 4 | 6 | 7) { height - 1 - y } else { y };
        levels[y * width + x]
    };
    (0..rows).flat_map(|row| (0..columns).map(move |column| (row, column))).map(level).collect()
}
