//! Finds the time by which measured channels are ahead of or behind the scan commands.

use meltwatch_frames::{Position, SensorReadings};

use super::samples::Samples;
use crate::formats::source::spread;
use crate::scan::path::{Command, ROW_NS};
use meltwatch_frames::quantile;

/// A frame's reading is the median of its own sample and this many on either side.
const REACH: i64 = 2;
/// The laser counts as on above this, or above a tenth of its highest power if that is more.
const ON_W: f32 = 5.0;
/// The frames that judge an offset near a guess, and those that judge one of all offsets.
const FINE_FRAMES: u64 = 2000;
const COARSE_FRAMES: u64 = 32;
const MOST_COARSE_OFFSETS: i64 = 200_000;
/// An offset is looked for within two frames of a guess, and these samples more.
const SLACK: i64 = 50;
const MOST_REACH: i64 = 2000;
/// Positions fit within this distance, and this share of the scan's width for an error of scale.
const FIT_MM: f32 = 0.2;
const FIT_SHARE: f32 = 0.02;
/// The share of frames at which a file must agree with the commands.
const LEAST_AGREEMENT: f64 = 0.8;

/// A file's readings at the frames.
pub(super) struct Aligned {
    pub(super) readings: Vec<SensorReadings>,
    /// `None` for a file with one row for each frame.
    pub(super) offset_ms: Option<f64>,
    pub(super) frames_without: u64,
}

/// A frame's command, and its sample if there were no offset.
#[derive(Clone, Copy)]
struct CommandedFrame {
    row: i64,
    is_on: bool,
    position: Option<Position>,
}

/// `commands` has one for each of the `frames`, or none. The error says why the file does not fit.
pub(super) fn align(
    samples: &Samples,
    commands: &[Command],
    frames: usize,
) -> Result<Aligned, String> {
    let (rows, light) = (samples.rows, LaserChannel::of(samples));
    let mark = |row, command: &Command| CommandedFrame {
        row,
        is_on: command.power_w.is_none_or(|power_w| power_w > 0.0),
        position: command.position,
    };
    if rows == frames {
        let marks: Vec<_> = (0..).zip(commands).map(|(row, command)| mark(row, command)).collect();
        check_positions(samples, &marks, 0).unwrap_or(Ok(()))?;
        let readings = (0..rows as i64).map(|row| reading(samples, row, row, 0)).collect();
        return Ok(Aligned { readings, offset_ms: None, frames_without: 0 });
    }

    let row_of =
        |command: &Command| Some((command.time_ns? as f64 / samples.row_ns).round() as i64);
    let marks: Vec<_> = commands.iter().filter_map(|c| Some(mark(row_of(c)?, c))).collect();
    if marks.is_empty() {
        return Err(format!(
            "it has {rows} rows for {frames} frames, and no XYPT commands say when those were taken"
        ));
    }
    let step_ns = quantile(commands.iter().map(|c| c.rows_since as f32).collect::<Vec<_>>(), 0.5)
        as f64
        * ROW_NS;
    let reach = (2.0 * step_ns / samples.row_ns + SLACK as f64).min(MOST_REACH as f64) as i64;
    let guess = light.as_ref().and_then(|light| light.first_guess(&marks));

    // A laser that stays off is a fault to be shown, so the positions decide where there are any.
    let by_position = position_offset(samples, &marks, guess, reach).transpose()?;
    let offset = match (&light, by_position) {
        (Some(light), Some(near)) => light.refine(&marks, near, reach),
        (None, Some(offset)) => offset,
        (Some(light), None) => {
            let offset = light.refine(&marks, guess.ok_or("the laser is never on in it")?, reach);
            light.check(&marks, offset)?;
            offset
        }
        (None, None) => return Err("the commands have no positions to align it by".to_owned()),
    };

    // The scanner lags behind the laser, so the positions keep their own offset.
    let lagging = by_position.unwrap_or(offset);
    let read =
        |command| row_of(command).map(|row| reading(samples, row + offset, row + lagging, REACH));
    let is_beyond =
        |mark: &&CommandedFrame| !(-REACH..rows as i64 + REACH).contains(&(mark.row + offset));
    Ok(Aligned {
        readings: commands.iter().map(|command| read(command).unwrap_or_default()).collect(),
        offset_ms: Some(offset as f64 * samples.row_ns / 1e6),
        frames_without: marks.iter().filter(is_beyond).count() as u64,
    })
}

fn reading(samples: &Samples, row: i64, position_row: i64, reach: i64) -> SensorReadings {
    let [x_mm, y_mm] = [&samples.x_mm, &samples.y_mm].map(|mm| median(mm, position_row, reach));
    let mut reading = SensorReadings::default();
    reading.power_w = median(&samples.power_w, row, reach);
    reading.photodiode = median(&samples.photodiode, row, reach);
    reading.position = x_mm.zip(y_mm).map(|(x_mm, y_mm)| Position { x_mm, y_mm });
    reading
}

fn sample(column: &[f32], row: i64) -> Option<f32> {
    column.get(usize::try_from(row).ok()?).copied().filter(|value| !value.is_nan())
}

/// `None` if the row itself is spoilt or beyond the file.
fn median(column: &[f32], row: i64, reach: i64) -> Option<f32> {
    let own = sample(column, row)?;
    // The row stands in for neighbours that are not there, which keeps the median centred on it.
    let mut values = [own; 2 * REACH as usize + 1];
    for (value, near) in values.iter_mut().zip(row - reach..=row + reach) {
        *value = sample(column, near).unwrap_or(own);
    }
    Some(*values.select_nth_unstable_by(REACH as usize, f32::total_cmp).1)
}

fn some_of(marks: &[CommandedFrame], count: u64) -> Vec<CommandedFrame> {
    spread(count, marks.len() as u64).map(|at| marks[at as usize]).collect()
}

/// The channel that shows when the laser is on.
struct LaserChannel<'a> {
    column: &'a [f32],
    threshold: f32,
}

impl<'a> LaserChannel<'a> {
    fn of(samples: &'a Samples) -> Option<Self> {
        let column = [&samples.power_w, &samples.photodiode].into_iter().find(|c| !c.is_empty())?;
        let some = spread(10_000, column.len() as u64).filter_map(|row| sample(column, row as i64));
        let some: Vec<_> = some.collect();
        let [low, high] = [0.01, 0.99].map(|share| quantile(some.clone(), share));
        let threshold = match samples.power_w.is_empty() {
            true => low + 0.25 * (high - low),
            false => ON_W.max(0.1 * high),
        };
        Some(Self { column, threshold })
    }

    fn agrees(&self, mark: &CommandedFrame, offset: i64) -> Option<bool> {
        Some((sample(self.column, mark.row + offset)? > self.threshold) == mark.is_on)
    }

    /// Takes the first samples with light for those of the first lit frame.
    fn first_guess(&self, marks: &[CommandedFrame]) -> Option<i64> {
        let is_on =
            |&row: &i64| median(self.column, row, REACH).is_some_and(|v| v > self.threshold);
        Some((0..self.column.len() as i64).find(is_on)? - marks.iter().find(|mark| mark.is_on)?.row)
    }

    /// The middle of the offsets near `guess` at which most frames are on or off as commanded.
    fn refine(&self, marks: &[CommandedFrame], guess: i64, reach: i64) -> i64 {
        // Only the frames at the ends of tracks tell. A camera may rest between tracks.
        let step = quantile(
            marks.windows(2).map(|two| (two[1].row - two[0].row) as f32).collect::<Vec<_>>(),
            0.5,
        );
        let is_end = |two: &&[CommandedFrame]| {
            two[0].is_on != two[1].is_on || (two[1].row - two[0].row) as f32 > 1.5 * step
        };
        let ends: Vec<_> = marks.windows(2).filter(is_end).flatten().copied().collect();
        let probes = [some_of(&ends, FINE_FRAMES), some_of(marks, FINE_FRAMES / 4)].concat();
        let wrong = |offset| probes.iter().filter(|m| self.agrees(m, offset) != Some(true)).count();
        let costs: Vec<_> = (guess - reach..=guess + reach).map(|at| (wrong(at), at)).collect();
        let plateaus = costs.chunk_by(|a, b| a.0 == b.0).map(|same| same[same.len() / 2]);
        plateaus.min_by_key(|&(wrong, at)| (wrong, at.abs_diff(guess))).map_or(guess, |(_, at)| at)
    }

    fn check(&self, marks: &[CommandedFrame], offset: i64) -> Result<(), String> {
        for (is_on, state) in [(true, "on"), (false, "off")] {
            let alike = marks.iter().filter(|mark| mark.is_on == is_on);
            let agree: Vec<_> = alike.filter_map(|mark| self.agrees(mark, offset)).collect();
            let share = agree.iter().filter(|&&agrees| agrees).count() as f64 / agree.len() as f64;
            if !agree.is_empty() && share < LEAST_AGREEMENT {
                return Err(format!(
                    "at the best offset it has the laser {state} at only {:.0} % of the frames \
                     where the commands do",
                    100.0 * share
                ));
            }
        }
        Ok(())
    }
}

/// The measured less the commanded position of each frame that has both.
fn departures(
    samples: &Samples,
    marks: &[CommandedFrame],
    offset: i64,
) -> impl Iterator<Item = [f32; 2]> {
    marks.iter().filter_map(move |mark| {
        let (at, row) = (mark.position?, mark.row + offset);
        Some([sample(&samples.x_mm, row)? - at.x_mm, sample(&samples.y_mm, row)? - at.y_mm])
    })
}

/// The mean distance of the departures from their mean, since a constant error is the calibration's
/// business. Unlike a variance, it is hardly moved by a few frames at which the scanner was at fault.
fn misfit(samples: &Samples, marks: &[CommandedFrame], offset: i64) -> f32 {
    let (mut count, mut sum) = (0, [0.0; 2]);
    for [x, y] in departures(samples, marks, offset) {
        (count, sum) = (count + 1, [sum[0] + x, sum[1] + y]);
    }
    if 2 * count < marks.len().max(1) {
        return f32::INFINITY;
    }
    let mean = sum.map(|sum| sum / count as f32);
    let distance = |[x, y]: [f32; 2]| (x - mean[0]).abs() + (y - mean[1]).abs();
    departures(samples, marks, offset).map(distance).sum::<f32>() / count as f32
}

fn best_fit(
    samples: &Samples,
    marks: &[CommandedFrame],
    offsets: impl Iterator<Item = i64>,
) -> i64 {
    let misfits = offsets.map(|offset| (misfit(samples, marks, offset), offset));
    misfits.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, offset)| offset)
}

/// `None` unless both the file and the commands have positions.
fn position_offset(
    samples: &Samples,
    marks: &[CommandedFrame],
    guess: Option<i64>,
    reach: i64,
) -> Option<Result<i64, String>> {
    if samples.x_mm.is_empty() {
        return None;
    }
    let probes = some_of(marks, FINE_FRAMES);
    let near = |guess: i64, reach: i64| {
        let offset = best_fit(samples, &probes, guess - reach..=guess + reach);
        Some(check_positions(samples, &probes, offset)?.map(|()| offset))
    };
    if let Some(Ok(offset)) = guess.and_then(|guess| near(guess, reach)) {
        return Some(Ok(offset));
    }
    // The camera may have begun long after the laser. Any offset is tried at which the file holds
    // all frames.
    let (first, last) = (marks.first()?.row, marks.last()?.row);
    let (least, most) = (-first - reach, (samples.rows as i64 - last).max(-first) + reach);
    let stride = (most - least) / MOST_COARSE_OFFSETS + 1;
    let offsets = (least..=most).step_by(stride as usize);
    near(best_fit(samples, &some_of(marks, COARSE_FRAMES), offsets), reach.max(stride))
}

/// `None` unless both the file and the commands have positions.
fn check_positions(
    samples: &Samples,
    marks: &[CommandedFrame],
    offset: i64,
) -> Option<Result<(), String>> {
    let commanded: Vec<_> = marks.iter().filter_map(|mark| mark.position).collect();
    if samples.x_mm.is_empty() || commanded.is_empty() {
        return None;
    }
    let all: Vec<_> = departures(samples, marks, offset).collect();
    if 2 * all.len() < commanded.len() {
        return Some(Err("it is less than half as long as the scan".to_owned()));
    }
    let width = |mm: fn(&Position) -> f32| {
        let values = || commanded.iter().map(mm);
        values().fold(f32::MIN, f32::max) - values().fold(f32::MAX, f32::min)
    };
    let allowed_mm = FIT_MM + FIT_SHARE * width(|at| at.x_mm).max(width(|at| at.y_mm));
    let usual = [0, 1].map(|axis| quantile(all.iter().map(|mm| mm[axis]).collect::<Vec<_>>(), 0.5));
    let distances = all.iter().map(|[x, y]| (x - usual[0]).hypot(y - usual[1]));
    Some(match quantile(distances.collect::<Vec<_>>(), LEAST_AGREEMENT as f32) {
        mm if mm <= allowed_mm => Ok(()),
        mm => Err(format!(
            "its positions lie {mm:.1} mm from the commanded ones, so it may be another layer's"
        )),
    })
}
