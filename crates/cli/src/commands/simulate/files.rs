//! The files of one simulated layer.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use meltwatch_builds::{ElementType, Label, NpyWriter};
use meltwatch_frames::{FrameFormat, PixelFormat, Position};
use meltwatch_sim::{Layer, Measurement};

use crate::output::cannot_write;

/// The bit of the trigger column that fires the camera.
const CAMERA_TRIGGER: u8 = 2;
/// NIST's layout, with the photodiode as a further channel. `LTZ` is the focus.
const DAQ_HEAD: &str = "--- Recording ---\nSource\tmeltwatch simulate\nSample rate (Hz)\t100000\n\
                        --- Data ---\nCH0\tCH1\tCH2\tCH4\tCH5\nX\tY\tLTZ\tP\tPD\nmm\tmm\tmm\tW\tV";

/// Writes the frames, and gives the labels by their places in the file, which lost frames shift.
pub(super) fn write_frames(
    folder: &Path,
    layer: &Layer,
    format: FrameFormat,
) -> anyhow::Result<Vec<Label>> {
    let element =
        if format.pixels() == PixelFormat::Mono8 { ElementType::U8 } else { ElementType::U16 };
    let shape = [format.height() as usize, format.width() as usize];
    let path = folder.join(format!("L{:04}.npy", layer.number()));
    let (mut stack, mut indices) = (NpyWriter::create(&path, element, &shape)?, Vec::new());
    for frame in layer.frames() {
        stack.push(frame.data())?;
        indices.push(frame.info.index);
    }
    stack.finish()?;

    let stored_before = |frame| indices.partition_point(|&index| index < frame) as u64;
    let labels = layer.labels().iter().filter_map(|label| {
        let stored = stored_before(label.first_frame)..stored_before(label.last_frame + 1);
        (!stored.is_empty()).then(|| Label {
            layer: label.layer,
            first_frame: stored.start,
            last_frame: stored.end - 1,
            kind: label.kind.to_string(),
        })
    });
    Ok(labels.collect())
}

/// NIST's four columns, or five under a header where the commands tell several parts apart.
pub(super) fn write_commands(folder: &Path, layer: &Layer) -> anyhow::Result<PathBuf> {
    let has_parts = layer.commands().any(|command| command.part.is_some_and(|part| part != 1));
    write_table(folder, "XYPT", layer, |file| {
        if has_parts {
            writeln!(file, "x,y,power,trigger,part")?;
        }
        layer.commands().try_for_each(|command| {
            let Position { x_mm, y_mm } = command.position;
            let trigger = if command.trigger { CAMERA_TRIGGER } else { 0 };
            write!(file, "{x_mm},{y_mm},{:?},{trigger}", command.power_w)?;
            match command.part.filter(|_| has_parts) {
                Some(part) => writeln!(file, ",{part}"),
                None => writeln!(file),
            }
        })
    })
}

pub(super) fn write_measurements(folder: &Path, layer: &Layer) -> anyhow::Result<PathBuf> {
    write_table(folder, "DAQ", layer, |file| {
        writeln!(file, "{DAQ_HEAD}")?;
        layer.measurements().try_for_each(|sample| {
            let Measurement { position: Position { x_mm, y_mm }, power_w, photodiode_v, .. } =
                sample;
            writeln!(file, "{x_mm:.4}\t{y_mm:.4}\t0.0000\t{power_w:.2}\t{photodiode_v:.3}")
        })
    })
}

fn write_table(
    folder: &Path,
    kind: &str,
    layer: &Layer,
    write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
) -> anyhow::Result<PathBuf> {
    let path = folder.join(format!("{kind}_L{:04}.csv", layer.number()));
    let written = File::create(&path).map(BufWriter::new).and_then(|mut file| {
        write(&mut file)?;
        file.flush()
    });
    written.with_context(|| cannot_write(&path))?;
    Ok(path)
}
