//! Scan commands in an HDF5 file, as NIST's AM-Bench has them: `/XYPT/<layer>/{X,Y,P,T}`.

use meltwatch_frames::Position;

use crate::error::Cause;
use crate::formats::array::Store;
use crate::formats::container::{Container, Dataset};
use crate::formats::hdf5::file::Hdf5;
use crate::scan::path::{self, Command, ScanPath, Triggers};
use crate::units::{self, Quantity};

const BLOCK_ROWS: u64 = 1 << 18;

/// The groups that hold commands.
pub(crate) fn groups(file: &Hdf5) -> impl Iterator<Item = &str> {
    let names = file.datasets().iter().map(Dataset::split_name);
    let groups = names.filter(|(_, name)| name.eq_ignore_ascii_case("x")).map(|(group, _)| group);
    groups.filter(|group| columns(file, group).is_some())
}

fn columns<'a>(file: &'a Hdf5, group: &str) -> Option<[&'a Dataset; 4]> {
    let column = |name| file.find(group, name).filter(|column| column.vector_len() > Some(1));
    Some([column("x")?, column("y")?, column("p")?, column("t")?])
}

/// `frames` is how many the commands should describe, where that is known.
pub(crate) fn read(file: &Hdf5, group: &str, frames: Option<u64>) -> Result<ScanPath, Cause> {
    let columns = columns(file, group).ok_or("it changed while it was read")?;
    let rows = columns[0].vector_len().unwrap_or(0);
    if columns.iter().any(|column| column.vector_len() != Some(rows)) {
        return Err("its X, Y, P and T differ in length".into());
    }
    let mut stores = columns.iter().map(|c| file.store(c)).collect::<Result<Vec<_>, _>>()?;
    let scale = |at: usize, quantity: Quantity| {
        let unit = file.unit(columns[at]).unwrap_or_default();
        quantity.scale_of(columns[at].split_name().1, units::bare(&unit))
    };
    let scales =
        [scale(0, Quantity::Length)?, scale(1, Quantity::Length)?, scale(2, Quantity::Power)?, 1.0];
    let mut triggers = Triggers::default();
    for first in (0..rows).step_by(BLOCK_ROWS as usize) {
        let block = first..rows.min(first + BLOCK_ROWS);
        let mut values = <[Vec<f64>; 4]>::default();
        for (values, store) in values.iter_mut().zip(&mut stores) {
            let axis = store.shape().iter().position(|&length| length == rows).unwrap_or(0);
            values.extend(store.dtype().values(&store.read(axis, block.clone())?));
        }
        for (at, row) in block.enumerate() {
            let [x, y, power, trigger] = [0, 1, 2, 3].map(|it| values[it][at] * scales[it]);
            let flaw = || format!("sample {row} is no number").into();
            if !trigger.is_finite() {
                triggers.push_unknown(row, flaw());
            } else if path::fires(trigger) {
                let finite = |value: f64| Some(value as f32).filter(|value| value.is_finite());
                let position = finite(x).zip(finite(y)).map(|(x_mm, y_mm)| Position { x_mm, y_mm });
                let command = Command { position, power_w: finite(power), ..Command::default() };
                let spoilt = command.position.is_none() || command.power_w.is_none();
                triggers.push(row, command, spoilt.then(flaw));
            }
        }
    }
    let rate_hz = file.attribute(&columns[0].name, "digital_rate").filter(|&hz| hz >= 1000.0);
    triggers.finish(rows, Some(rate_hz.map_or(path::ROW_NS, |hz| 1e9 / hz)), frames)
}
