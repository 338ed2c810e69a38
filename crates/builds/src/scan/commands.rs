//! Reads scan commands: XYPT files, and plain tables with one row for each frame.

use std::io::Read;
use std::path::PathBuf;
use std::sync::Arc;

use meltwatch_frames::Position;

use crate::BuildError;
use crate::columns::{Column, Columns};
use crate::error::{Cause, InFile};
use crate::formats::hdf5::file::Hdf5;
use crate::names::{Address, mentions};
use crate::scan::hdf5_commands;
use crate::scan::path::{self, Command, ScanPath, ScanRow, Triggers};
use crate::storage::StoredFile;
use crate::table::{Row, Table};
use crate::text::utf8;
use crate::units::Quantity;

/// Words in a title that say that a value is asked for, not measured.
const COMMANDED: &str = "commanded command cmd setpoint set nominal target demand";
const COLUMNS: [Column; 5] = [
    Column::new(&["x"], Quantity::Length).beside(COMMANDED),
    Column::new(&["y"], Quantity::Length).beside(COMMANDED),
    Column::new(&["power", "pwr", "pow", "p"], Quantity::Power).beside(COMMANDED),
    Column::new(&["camera trigger", "trigger", "trig", "t"], Quantity::Count).beside("camera cam"),
    Column::new(&["part"], Quantity::Count),
];

/// A file that may hold scan commands.
#[derive(Debug, Clone)]
pub(crate) struct TableFile {
    pub(crate) file: StoredFile,
    /// If the file is HDF5: its datasets, and the group that holds the commands.
    pub(crate) group: Option<(Arc<Hdf5>, String)>,
    pub(crate) address: Address,
    /// Lies next to the path that was asked for, not under it.
    pub(crate) outside: bool,
}

/// What the fourth column is where no header says so.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum FourthColumn {
    Trigger,
    Part,
}

impl TableFile {
    /// The name to show, in which an HDF5 file appears as a folder.
    pub(crate) fn path(&self) -> PathBuf {
        let path = self.file.path();
        self.group.as_ref().map_or_else(|| path.to_owned(), |(_, group)| path.join(group))
    }

    /// `frames` is how many the table should describe, where that is known.
    pub(crate) fn read(
        &self,
        fourth: FourthColumn,
        frames: Option<u64>,
    ) -> Result<ScanPath, BuildError> {
        match &self.group {
            Some((hdf5, group)) => hdf5_commands::read(hdf5, group, frames).reading(&self.path()),
            None => {
                self.file.read_with(|bytes| parse(utf8(bytes)?, fourth, frames, u64::MAX, None))
            }
        }
    }

    /// Reads every row, and refuses a spoilt one.
    pub(crate) fn read_rows(&self) -> Result<ScanPath, BuildError> {
        if self.group.is_some() {
            return Err("the advice needs scan commands as text").reading(&self.path());
        }
        let path = self.file.read_with(|bytes| parse_rows(utf8(bytes)?, &mut |_, _| Ok(())))?;
        path.tell_doubts(&self.path());
        Ok(path)
    }

    /// Whether its name says that it is some other table, such as labels or a result.
    pub(crate) fn is_named_for_other(&self) -> bool {
        let words = ["label", "windows", "events", "readme", "metadata"];
        self.group.is_none() && mentions(&self.file.stem(), &words)
    }

    pub(crate) fn is_workbook(&self) -> bool {
        let extension = self.file.path().extension().unwrap_or_default();
        ["xlsx", "ods"].iter().any(|it| extension.eq_ignore_ascii_case(it))
    }

    pub(crate) fn is_named_for_measurements(&self) -> bool {
        self.group.is_none() && mentions(&self.file.stem(), &["daq"])
    }

    pub(crate) fn is_named_for_commands(&self) -> bool {
        let name = self.file.path().file_name().unwrap_or_default().to_string_lossy();
        self.group.is_some() || mentions(&name, &["xypt", "command", "position"])
    }

    /// Whether the first rows are those of scan commands.
    pub(crate) fn check_start(&self) -> Result<(), BuildError> {
        if self.group.is_some() {
            return Ok(());
        }
        self.file
            .read_with(|bytes| parse(utf8(bytes)?, FourthColumn::Trigger, None, 3, None).map(drop))
    }
}

/// Where a table keeps what a frame needs.
struct Places {
    x: usize,
    y: usize,
    power: Option<usize>,
    part: Option<usize>,
    /// What turns x and y into mm, and the power into W.
    scales: [f64; 3],
}

impl Places {
    /// What can be read of a row, and why the rest cannot.
    fn command(&self, row: &Row) -> (Command, Option<Cause>) {
        let number = |column, name, scale: f64| match (row.number(column, name)? * scale) as f32 {
            number if number.is_finite() => Ok(number),
            _ => Err(row.bad_field(column, name, "is too large")),
        };
        let [x_scale, y_scale, power_scale] = self.scales;
        let position = number(self.x, "x", x_scale)
            .and_then(|x_mm| Ok(Position { x_mm, y_mm: number(self.y, "y", y_scale)? }));
        let power_w = self.power.map(|power| number(power, "the power", power_scale)).transpose();
        let part = self.part.filter(|&part| !row.field(part).is_empty());
        let part = part.map(|part| row.whole_number(part, "the part")).transpose();

        let mut flaw = None;
        let mut note = |cause| _ = flaw.get_or_insert(cause);
        let command = Command {
            position: position.map_err(&mut note).ok(),
            power_w: power_w.map_err(&mut note).ok().flatten(),
            part: part.map_err(&mut note).ok().flatten(),
            ..Command::default()
        };
        (command, flaw)
    }

    /// A row that is whole, and fit to be printed. Its power is in the column `power`.
    fn row(&self, row: &Row, trigger: bool, power: usize) -> Result<ScanRow, Cause> {
        let (Command { position, power_w, part, .. }, flaw) = self.command(row);
        flaw.map_or(Ok(()), Err)?;
        let (position, power_w) = position.zip(power_w).ok_or("it needs rows of x, y and power")?;
        if power_w < 0.0 {
            Err(row.bad_field(power, "the power", "is negative"))
        } else if position.x_mm.abs().max(position.y_mm.abs()).max(power_w) >= 1e6 {
            Err(row.error("its position or power is too large".into()))
        } else {
            Ok(ScanRow { position, power_w, trigger, part })
        }
    }
}

/// Sees each row as it is written, with the column of its power.
type Visit<'a> = &'a mut dyn FnMut(&Row<'_>, usize) -> Result<(), Cause>;

/// Reads every row, and refuses a spoilt one.
pub(crate) fn parse_rows(text: impl Read, visit: Visit) -> Result<ScanPath, Cause> {
    parse(text, FourthColumn::Trigger, None, u64::MAX, Some(visit))
}

/// Without `each_row`, only the rows that take a frame are read, and a few may be spoilt.
fn parse(
    text: impl Read,
    fourth: FourthColumn,
    frames: Option<u64>,
    max_rows: u64,
    mut each_row: Option<Visit>,
) -> Result<ScanPath, Cause> {
    let mut table = Table::new(text)?;
    if !table.has_rows() {
        return Err("it has no rows of numbers (x, y, power, trigger)".into());
    }
    let Columns { at, scales, named, mut width, unread, others } =
        Columns::find(&table, &COLUMNS, 2 + usize::from(each_row.is_some()))?;
    let [Some(x), Some(y), mut power, mut trigger, mut part] = at else {
        unreachable!("the first two columns are required")
    };
    if named {
        // A `t` before the position is the time.
        trigger = trigger.filter(|&trigger| trigger > x);
    } else {
        width = table.first_row_len().min(width - 1);
        (power, trigger) = (power.filter(|&at| at < width), trigger.filter(|&at| at < width));
        part = trigger.take_if(|_| fourth == FourthColumn::Part);
    }

    let places = Places { x, y, power, part, scales: [scales[0], scales[1], scales[2]] };
    let (mut triggers, mut rows, mut count) = (Triggers::default(), Vec::new(), 0);
    let mut idle = b"0".to_vec();
    while count < max_rows
        && let Some(row) = table.next_row(usize::MAX)?
    {
        count += 1;
        let fires = row.check_width(width).and_then(|()| match trigger {
            None => Ok(true),
            // Most rows take no frame and say so in the same bytes, so nothing in them is parsed.
            Some(trigger) if row.field(trigger) == idle => Ok(false),
            Some(trigger) => {
                let fires = path::fires(row.number(trigger, "the trigger")?);
                if !fires {
                    row.field(trigger).clone_into(&mut idle);
                }
                Ok(fires)
            }
        });
        match (fires, &mut each_row) {
            (fires, Some(visit)) => {
                let power = power.ok_or("it needs rows of x, y and power")?;
                rows.push(places.row(&row, fires?, power)?);
                visit(&row, power)?;
            }
            (Ok(false), None) => {}
            (Ok(true), None) => {
                let (command, flaw) = places.command(&row);
                triggers.push(count - 1, command, flaw);
            }
            (Err(cause), None) => triggers.push_unknown(count - 1, cause),
        }
    }
    let mut path = triggers.finish(count, trigger.map(|_| path::ROW_NS), frames)?;
    path.question(rows.iter().map(|row| (Some(row.position), Some(row.power_w))));
    if let Some(cause) = unread {
        path.doubts.push(format!("{cause}, so it is not read"));
    } else if power.is_none() && !others.is_empty() {
        let others = others.join(", ");
        path.doubts.push(format!(
            "no column is titled as the power; if one of {others} is, call it power"
        ));
    }
    let guessed = !named && trigger.or(part).is_some();
    Ok(ScanPath { guessed, rows, watts_per_unit: Some(scales[2]), ..path })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frames(text: &str, fourth: FourthColumn) -> Vec<(f32, f32, Option<f32>, Option<u32>)> {
        let commands = parse(text.as_bytes(), fourth, None, u64::MAX, None).unwrap().frames;
        let placed = commands.iter().map(|command| (command.position.unwrap(), command));
        placed.map(|(at, command)| (at.x_mm, at.y_mm, command.power_w, command.part)).collect()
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
            "PosX,PosY,LaserPower,CamTrigger\n-1.5,2.25,195,2\n0,0,0,0\n3.5,4,0,2\n",
            "x_um,Y in cm,Laser Pwr (kW),P (bar)\n-1500,0.225,0.195,1\n3500,0.4,0,1\n",
            "x,y,power,t\nm,[µm],kW,s\n-0.0015,2250,0.195,0\n0.0035,4000,0,0.1\n",
            "cm;cm;W\nx;y;power\n-0,15;0,225;195\n0,35;0,4;0\n",
            "x,y,power\nStage X,Stage Y,Set value\n# um,um,W\n-1500,2250,195\n3500,4000,0\n",
            "# Units: µm, mW\n-1500 2250 195000\n3500 4000 0\n",
            "Power (%),Power (W),x,y\nfloat32,float32,int,-\n49,195,-1.5,2.25\n0,0,3.5,4\n",
            ",0,1,2,3\n0,-1.5,2.25,195.0,2.0\n1,3.5,4.0,0.0,2.0\n",
            "0,1,2,3\n-1.5,2.25,195.0,2.0\n3.5,4.0,0.0,2.0\n",
        ];
        for text in texts {
            let expected = [(-1.5, 2.25, Some(195.0), None), (3.5, 4.0, Some(0.0), None)];
            assert_eq!(frames(text, FourthColumn::Trigger), expected, "{text}");
        }
    }

    #[test]
    fn a_header_settles_what_the_fourth_column_is() {
        let expected = [(1.0, 2.0, Some(100.0), Some(1))];
        assert_eq!(frames("x,y,power,part\n1,2,100,1\n", FourthColumn::Trigger), expected);
        assert_eq!(frames("1,2,100,1\n", FourthColumn::Part), expected);
        assert_eq!(frames("x,y,power,trigger\n1,2,100,1\n", FourthColumn::Part), []);
    }

    #[test]
    fn a_power_that_is_not_read_and_values_that_no_machine_has_are_questioned() {
        let doubts = |header: &str, step: f32, power: f32| {
            let rows = (0..100).map(|at| format!("{},0,{power}\n", at as f32 * step));
            let text = header.to_owned() + &String::from_iter(rows);
            parse(text.as_bytes(), FourthColumn::Trigger, None, u64::MAX, None).unwrap().doubts
        };
        assert_eq!(doubts("", 0.08, 195.0), [""; 0]);
        let cases = [
            ("x,y,Leistung\n", 0.08, 195.0, "if one of Leistung is"),
            ("x,y,P [%]\n", 0.08, 49.0, "is in \"%\""),
            ("", 0.08, 0.195, "highest power is 0.195 W"),
            ("", 0.08, 65_535.0, "highest power is 65535 W"),
            ("", 80.0, 195.0, "80 mm apart"),
            ("", 8e-5, 195.0, "mm apart"),
        ];
        for (header, step, power, doubt) in cases {
            assert!(doubts(header, step, power).concat().contains(doubt), "{doubt}");
        }
    }

    #[test]
    fn what_could_be_misread_is_named_with_its_line() {
        let cases = [
            ("1,5,2,5,195,0,2,0\n", "line 1: it has 8 fields, not 4; if its numbers have decimal"),
            ("1.5\t2\t1,000\t2\n", "line 1: the power \"1,000\" has another decimal mark"),
            ("1,2,195,2\r\n1,2,19", "line 2: the trigger is missing"),
            ("1,2,195,2\nnan,2,195,2\n", "line 2: x \"nan\" is no number"),
            ("x,y\n#DIV/0!,2\n1,2\n", "line 2"),
            ("1,2\n#N/A,2\n", "line 2: x \"#N/A\" is no number"),
            (",2,195,2\n1,2,195,2\n", "line 1: x is missing"),
            ("u,v\n1000,2000\n", "names the columns u, v; needed are x, y"),
            ("x,y\ncounts,counts\n1,2\n", "x is in \"counts\", and must be in mm"),
            ("x,y\nfurlong,furlong\n1,2\n", "x is in \"furlong\""),
            ("x (mm),y (mm)\nm,m\n1,2\n", "by its title, but \"m\" too"),
            ("x,y,p,P\n1,2,3,4\n", "names power twice"),
            ("x,y,power\n0,1.5,2,195\n", "an index without a title"),
        ];
        for (text, cause) in cases {
            let error = match parse(text.as_bytes(), FourthColumn::Trigger, None, u64::MAX, None) {
                Ok(commands) => commands.flaw.unwrap(),
                Err(refusal) => refusal.to_string(),
            };
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
