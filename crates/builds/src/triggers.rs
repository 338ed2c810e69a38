//! The rows of scan commands that take a frame, whichever file they come from.

use meltwatch_frames::Position;

use crate::error::Cause;
use crate::quantile::quantile;

/// The bit of an XYPT trigger that fires the melt-pool camera.
const CAMERA_BIT: u64 = 2;
/// The time from one row of an XYPT file to the next.
pub const XYPT_ROW_NS: u64 = 10_000;
pub(crate) const ROW_NS: f64 = XYPT_ROW_NS as f64;

pub(crate) fn fires(trigger: f64) -> bool {
    trigger as u64 & CAMERA_BIT != 0
}

/// What the machine was told to do when it took a frame.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Command {
    /// `None` where the row is spoilt.
    pub(crate) position: Option<Position>,
    pub(crate) power_w: Option<f32>,
    pub(crate) part: Option<u32>,
    /// The rows since the previous frame's, which is the time between the two.
    pub(crate) rows_since: u32,
    /// Since the first row. A table with one row for each frame has no clock.
    pub(crate) time_ns: Option<u64>,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Commands {
    /// One for each frame that was asked for.
    pub(crate) frames: Vec<Command>,
    pub(crate) rows: u64,
    /// The time that all rows take, or 0 if they have no clock.
    pub(crate) duration_ns: u64,
    /// Whether it had to be guessed what the fourth column is.
    pub(crate) guessed: bool,
    /// What is wrong with the first spoilt row, and how many more there are.
    pub(crate) flaw: Option<String>,
}

/// Gathers commands row by row.
#[derive(Default)]
pub(crate) struct Triggers {
    fired: Vec<(u64, Command)>,
    /// The rows of which it cannot be read whether they take a frame.
    unknown: Vec<u64>,
    first_flaw: Option<Cause>,
    spoilt: usize,
}

impl Triggers {
    pub(crate) fn push(&mut self, row: u64, command: Command, flaw: Option<Cause>) {
        self.fired.push((row, command));
        if let Some(flaw) = flaw {
            self.spoil(flaw);
        }
    }

    pub(crate) fn push_unknown(&mut self, row: u64, flaw: Cause) {
        self.unknown.push(row);
        self.spoil(flaw);
    }

    fn spoil(&mut self, flaw: Cause) {
        self.first_flaw.get_or_insert(flaw);
        self.spoilt += 1;
    }

    /// `frames` is how many the camera took, where that is known.
    pub(crate) fn finish(
        mut self,
        rows: u64,
        row_ns: Option<f64>,
        frames: Option<u64>,
    ) -> Result<Commands, Cause> {
        // Many spoilt rows mean that the whole file is misunderstood.
        let read = self.fired.len() + self.unknown.len();
        let misunderstood = self.spoilt == read || (self.spoilt > 1 && 10 * self.spoilt > read);
        if let Some(flaw) = self.first_flaw.take_if(|_| misunderstood) {
            return Err(flaw);
        }
        self.settle_unknown(frames.unwrap_or(u64::MAX));

        let row_ns = row_ns.filter(|_| (self.fired.len() as u64) < rows);
        let mut after_previous = 0;
        let timed = self.fired.into_iter().map(|(row, command)| {
            let rows_since = row + 1 - std::mem::replace(&mut after_previous, row + 1);
            let time_ns = row_ns.map(|row_ns| (row as f64 * row_ns).round() as u64);
            Command { rows_since: rows_since.try_into().unwrap_or(u32::MAX), time_ns, ..command }
        });
        let flaw = self.first_flaw.map(|flaw| match self.spoilt - 1 {
            0 => flaw.to_string(),
            more => format!("{flaw}, and {more} more rows are spoilt"),
        });
        let duration_ns = (rows as f64 * row_ns.unwrap_or(0.0)).round() as u64;
        Ok(Commands { frames: timed.collect(), rows, duration_ns, guessed: false, flaw })
    }

    /// A row whose trigger is spoilt took a frame if the camera's rhythm has room for one there,
    /// and the other rows take fewer than `frames`.
    fn settle_unknown(&mut self, frames: u64) {
        let steps = self.fired.windows(2).map(|pair| pair[1].0 - pair[0].0);
        let shortest = if self.unknown.is_empty() { 0 } else { quantile(steps.collect(), 0.1) };
        let mut rooms: Vec<_> = (self.unknown.iter())
            .map(|&row| {
                let next = self.fired.partition_point(|&(fired, _)| fired < row);
                let around = self.fired[next.saturating_sub(1)..].iter().take(2);
                (around.map(|(fired, _)| fired.abs_diff(row)).min().unwrap_or(0), row)
            })
            .filter(|&(room, _)| room >= shortest)
            .collect();
        // The closer to the rhythm, the likelier.
        rooms.sort_unstable();
        let lacking = frames.saturating_sub(self.fired.len() as u64) as usize;
        self.fired
            .extend(rooms.into_iter().take(lacking).map(|(_, row)| (row, Command::default())));
        self.fired.sort_by_key(|&(row, _)| row);
    }
}
