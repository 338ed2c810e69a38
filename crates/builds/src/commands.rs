//! Reads scan commands: XYPT files, and plain tables with one row for each frame.

use std::io::Read;

use meltwatch_frames::Position;

use crate::BuildError;
use crate::error::Cause;
use crate::storage::StoredFile;
use crate::table::{Columns, Table};
use crate::text::utf8;

/// The bit of an XYPT trigger that fires the melt-pool camera.
const CAMERA_BIT: u64 = 2;
/// The time from one row of an XYPT file to the next.
pub(crate) const ROW_NS: u64 = 10_000;

/// What the machine was told to do when it took a frame.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Command {
    pub(crate) position: Position,
    pub(crate) power_w: Option<f32>,
    pub(crate) part: Option<u32>,
    /// The rows since the previous frame's, which is the time between the two.
    pub(crate) rows_since: u32,
    /// Since the first row. A table with one row for each frame has no clock.
    pub(crate) time_ns: Option<u64>,
}

/// What the fourth column is where no header says so.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Fourth {
    Trigger,
    Part,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Commands {
    /// One for each frame that was asked for.
    pub(crate) frames: Vec<Command>,
    pub(crate) rows: u64,
    /// Whether the choice of [`Fourth`] mattered.
    pub(crate) guessed: bool,
}

pub(crate) fn read(file: &StoredFile, fourth: Fourth) -> Result<Commands, BuildError> {
    file.read_with(|bytes| parse(utf8(bytes)?, fourth, u64::MAX))
}

/// Whether the first rows are those of scan commands.
pub(crate) fn check_start(file: &StoredFile) -> Result<(), BuildError> {
    file.read_with(|bytes| parse(utf8(bytes)?, Fourth::Trigger, 3).map(drop))
}

fn parse(text: impl Read, fourth: Fourth, max_rows: u64) -> Result<Commands, Cause> {
    let mut table = Table::new(text)?;
    if !table.has_rows() {
        return Err("it has no rows of numbers (x, y, power, trigger)".into());
    }
    let names: [&[&str]; 5] =
        [&["x"], &["y"], &["power", "p"], &["trigger", "trig", "t"], &["part"]];
    let Columns { at, named, mut width } = table.columns(names, 2)?;
    let [Some(x), Some(y), mut power, mut trigger, mut part] = at else {
        unreachable!("the first two columns are required")
    };
    if named {
        // A `t` before the position is the time.
        trigger = trigger.filter(|&trigger| trigger > x);
    } else {
        width = table.first_row_len().min(width - 1);
        (power, trigger) = (power.filter(|&at| at < width), trigger.filter(|&at| at < width));
        part = trigger.take_if(|_| fourth == Fourth::Part);
    }

    let guessed = !named && trigger.or(part).is_some();
    let mut commands = Commands { frames: Vec::new(), rows: 0, guessed };
    let (mut rows_since, mut idle) = (0_u32, b"0".to_vec());
    while commands.rows < max_rows
        && let Some(row) = table.next_row(width)?
    {
        commands.rows += 1;
        rows_since = rows_since.saturating_add(1);
        if let Some(trigger) = trigger {
            // Most rows take no frame and say so in the same bytes, so nothing in them is parsed.
            if row.field(trigger) == idle {
                continue;
            }
            if row.number(trigger, "the trigger")? as u64 & CAMERA_BIT == 0 {
                row.field(trigger).clone_into(&mut idle);
                continue;
            }
        }
        let number = |column, name| match row.number(column, name)? as f32 {
            number if number.is_finite() => Ok(number),
            _ => Err(row.bad_field(column, name, "is too large")),
        };
        let part = part.filter(|&part| !row.field(part).is_empty());
        commands.frames.push(Command {
            position: Position { x_mm: number(x, "x")?, y_mm: number(y, "y")? },
            power_w: power.map(|power| number(power, "the power")).transpose()?,
            part: part.map(|part| row.whole_number(part, "the part")).transpose()?,
            rows_since: std::mem::take(&mut rows_since),
            time_ns: Some((commands.rows - 1) * ROW_NS),
        });
    }
    if commands.frames.len() as u64 == commands.rows {
        commands.frames.iter_mut().for_each(|command| command.time_ns = None);
    }
    Ok(commands)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frames(text: &str, fourth: Fourth) -> Vec<(f32, f32, Option<f32>, Option<u32>)> {
        let commands = parse(text.as_bytes(), fourth, u64::MAX).unwrap().frames;
        commands.iter().map(|c| (c.position.x_mm, c.position.y_mm, c.power_w, c.part)).collect()
    }

    #[test]
    fn every_way_of_saving_gives_the_same_commands() {
        let texts = [
            "-1.5, 2.25, 195.0, 2.000000\n0, 0, 195, 0.000000\n0, 0, 0, 1\n3.5, 4, 0, 3\n",
            "-1,5;2,25;195;2\r\n\r\n0;0;195;4\r\n;;;\r\n3,5;4;0;6",
            "Layer 3 of 250\rX (mm)\tY (mm)\tLaser Power [W]\tTrigger\r-1,5\t2,25\t195\t2\r3,5\t4\t0\t2\r",
            "# x y p t\n  -1.5e0   2.25  195  2\n   0 0 0 0\n   3.5   4   0   2\n",
            "\"-1,5\",\"2,25\",195,2\n\"3,5\",4,0,2\n",
            "t,power_w,y_mm,x_mm\ns,W,mm,mm\n0.0,195,2.25,-1.5\n0.1,0,4,3.5\n",
            "-1.5,2.25,195\n3.5,4,0\n",
        ];
        for text in texts {
            let expected = [(-1.5, 2.25, Some(195.0), None), (3.5, 4.0, Some(0.0), None)];
            assert_eq!(frames(text, Fourth::Trigger), expected, "{text}");
        }
    }

    #[test]
    fn a_header_settles_what_the_fourth_column_is() {
        let expected = [(1.0, 2.0, Some(100.0), Some(1))];
        assert_eq!(frames("x,y,power,part\n1,2,100,1\n", Fourth::Trigger), expected);
        assert_eq!(frames("1,2,100,1\n", Fourth::Part), expected);
        assert_eq!(frames("x,y,power,trigger\n1,2,100,1\n", Fourth::Part), []);
    }

    #[test]
    fn what_could_be_misread_is_refused_with_its_line() {
        let cases = [
            ("1,5,2,5,195,0,2,0\n", "line 1: it has 8 fields, not 4; if its numbers have decimal"),
            ("1.5\t2\t1,000\t2\n", "line 1: the power \"1,000\" has another decimal mark"),
            ("1,2,195,2\r\n1,2,19", "line 2: the trigger is missing"),
            ("1,2,195,2\nnan,2,195,2\n", "line 2: x \"nan\" is no number"),
            ("x,y\n#DIV/0!,2\n1,2\n", "line 2"),
            ("1,2\n#N/A,2\n", "line 2: x \"#N/A\" is no number"),
            (",2,195,2\n1,2,195,2\n", "line 1: x is missing"),
            ("x_um,y_um\n1000,2000\n", "names the columns x_um, y_um; needed are x, y"),
        ];
        for (text, cause) in cases {
            let error = parse(text.as_bytes(), Fourth::Trigger, u64::MAX).unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
