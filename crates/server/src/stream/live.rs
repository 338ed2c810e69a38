//! What the dashboard shows of one camera. Scoring only appends; the reader does the rest.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use meltwatch_alarms::PartVerdict;
use meltwatch_detect::{Counts, Limits, Note, Verdict};
use meltwatch_frames::{Frame, Position};
use serde::Serialize;

use crate::lock::lock;

const CHART_POINTS: usize = 300;
const CHART_STEP_S: f64 = 0.05;
const MAX_MAP_POINTS: usize = 40_000;
/// More would cover the map with their numbers.
const MAX_MAP_PARTS: usize = 100;
const MAX_PICTURE_SIDE: usize = 256;
const RATE_OVER: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, Serialize)]
struct ChartPoint {
    time_s: f64,
    t2: f32,
    s2: f32,
    s2_min: f32,
    score: f32,
    signal: bool,
}

/// x, y, score, and 1 for a signal.
type MapPoint = (f32, f32, f32, u8);

#[derive(Debug, Clone, Serialize)]
struct Map {
    layer: Option<u32>,
    reset: bool,
    points: Vec<MapPoint>,
}

/// The least and the greatest coordinates of a part's windows.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
struct Bounds {
    x_mm: [f32; 2],
    y_mm: [f32; 2],
}

#[derive(Debug, Serialize)]
struct Picture {
    layer: u32,
    index: u64,
    width: usize,
    height: usize,
    pixels: String,
}

#[derive(Debug, Serialize)]
pub(crate) struct LiveView {
    cursor: String,
    frame: Option<Picture>,
    limits: Option<Limits>,
    chart: VecDeque<ChartPoint>,
    map: Map,
    /// The parts on the map, by their numbers. None if they are too many.
    parts: BTreeMap<u32, Bounds>,
}

pub(crate) struct Live {
    pub(crate) counts: Counts,
    pub(crate) frames_shed: u64,
    pub(crate) notes: Vec<Note>,
    /// Each part with its verdict, when the latest layer ended.
    pub(crate) verdicts: Vec<(u32, PartVerdict)>,
    started: Instant,
    /// The frame count at moments of the last second.
    progress: VecDeque<(Instant, u64)>,
    frame: Option<Frame>,
    limits: Option<Limits>,
    chart: VecDeque<ChartPoint>,
    map_layer: Option<u32>,
    map: Vec<MapPoint>,
    parts: BTreeMap<u32, Bounds>,
    /// The stream, and how often its map has been drawn anew. A cursor holds only within one.
    map_edition: (u64, u64),
}

impl Live {
    pub(crate) fn new(stream: u64) -> Self {
        Self {
            counts: Counts::default(),
            frames_shed: 0,
            notes: Vec::new(),
            verdicts: Vec::new(),
            started: Instant::now(),
            progress: VecDeque::new(),
            frame: None,
            limits: None,
            chart: VecDeque::new(),
            map_layer: None,
            map: Vec::new(),
            parts: BTreeMap::new(),
            map_edition: (stream, 0),
        }
    }

    /// Takes what was just judged, and says whether that changed any count.
    pub(crate) fn update(
        &mut self,
        frames: Vec<Frame>,
        verdicts: &[Verdict],
        counts: Counts,
        frames_shed: u64,
    ) -> bool {
        let now = Instant::now();
        // The last frame of a window is lit.
        let lit = verdicts.last().map(|verdict| (verdict.layer, verdict.last_frame));
        let is_shown = |frame: &Frame| {
            Some((frame.info.layer, frame.info.index)) == lit || self.limits.is_none()
        };
        self.frame = frames.into_iter().rfind(is_shown).or(self.frame.take());
        for verdict in verdicts {
            self.limits = Some(verdict.limits);
            self.add_to_chart(verdict, (now - self.started).as_secs_f64());
            self.add_to_map(verdict);
        }
        let has_changed = (counts, frames_shed) != (self.counts, self.frames_shed);
        (self.counts, self.frames_shed) = (counts, frames_shed);
        if has_changed && self.progress.back().is_none_or(|(at, _)| now - *at >= RATE_OVER / 20) {
            while self.progress.pop_front_if(|(at, _)| now - *at > RATE_OVER).is_some() {}
            self.progress.push_back((now, counts.frames()));
        }
        has_changed
    }

    pub(crate) fn layer(&self) -> Option<u32> {
        self.map_layer.or(self.frame.as_ref().map(|frame| frame.info.layer))
    }

    /// `None` when no frame has come for a second.
    pub(crate) fn frames_per_second(&self) -> Option<f64> {
        let ((first_at, first), (last_at, last)) = (self.progress.front()?, self.progress.back()?);
        let seconds = (*last_at - *first_at).max(RATE_OVER / 20).as_secs_f64();
        (last_at.elapsed() < RATE_OVER).then(|| last.saturating_sub(*first) as f64 / seconds)
    }

    /// Holds the lock only to copy.
    pub(crate) fn view(live: &Mutex<Self>, cursor: &str) -> LiveView {
        let live = lock(live);
        let edition = format!("{}.{}-", live.map_edition.0, live.map_edition.1);
        let seen = cursor.strip_prefix(&edition).and_then(|count| count.parse::<usize>().ok());
        let unseen = seen.and_then(|seen| live.map.get(seen..));
        let points = unseen.unwrap_or(&live.map).to_vec();
        let map = Map { layer: live.layer(), reset: unseen.is_none(), points };
        let cursor = format!("{edition}{}", live.map.len());
        let (frame, limits, chart) = (live.frame.clone(), live.limits, live.chart.clone());
        let parts = Some(&live.parts).filter(|parts| parts.len() <= MAX_MAP_PARTS);
        let parts = parts.cloned().unwrap_or_default();
        drop(live);
        LiveView { cursor, frame: frame.as_ref().map(picture), limits, chart, map, parts }
    }

    fn add_to_chart(&mut self, verdict: &Verdict, time_s: f64) {
        let (t2, s2) = (verdict.statistics.t2, verdict.statistics.s2);
        let (score, signal) = (verdict.score, verdict.signal());
        match self.chart.back_mut().filter(|point| time_s - point.time_s < CHART_STEP_S) {
            Some(point) => {
                (point.t2, point.score) = (point.t2.max(t2), point.score.max(score));
                (point.s2, point.s2_min) = (point.s2.max(s2), point.s2_min.min(s2));
                point.signal |= signal;
            }
            None => self.chart.push_back(ChartPoint { time_s, t2, s2, s2_min: s2, score, signal }),
        }
        if self.chart.len() > CHART_POINTS {
            self.chart.pop_front();
        }
    }

    fn add_to_map(&mut self, verdict: &Verdict) {
        if self.map_layer.replace(verdict.layer) != Some(verdict.layer) {
            self.map.clear();
            self.parts.clear();
            self.map_edition.1 += 1;
        } else if self.map.len() >= MAX_MAP_POINTS {
            let (pairs, _) = self.map.as_chunks();
            self.map = pairs.iter().map(|&[a, b]| if b.2 > a.2 { b } else { a }).collect();
            self.map_edition.1 += 1;
        }
        let Some(Position { x_mm: x, y_mm: y }) = verdict.position else { return };
        self.map.push((x, y, verdict.score, verdict.signal().into()));
        if let Some(part) = verdict.part.filter(|_| self.parts.len() <= MAX_MAP_PARTS) {
            let bounds = self.parts.entry(part).or_insert(Bounds { x_mm: [x; 2], y_mm: [y; 2] });
            for ([least, most], at) in [(&mut bounds.x_mm, x), (&mut bounds.y_mm, y)] {
                (*least, *most) = (least.min(at), most.max(at));
            }
        }
    }
}

fn picture(frame: &Frame) -> Picture {
    let (format, levels) = (frame.format(), frame.levels());
    let (width, height) = (format.width() as usize, format.height() as usize);
    let step = width.max(height).div_ceil(MAX_PICTURE_SIDE);
    // Sixteen bits often carry twelve, so the depth is taken from the brightest pixel.
    let brightest = levels.iter().copied().max().unwrap_or(0);
    let shift = (u16::BITS - brightest.leading_zeros()).saturating_sub(u8::BITS);
    let rows = levels.chunks(width).step_by(step);
    let pixels: Vec<u8> =
        rows.flat_map(|row| row.iter().step_by(step)).map(|level| (level >> shift) as u8).collect();
    Picture {
        layer: frame.info.layer,
        index: frame.info.index,
        width: width.div_ceil(step),
        height: height.div_ceil(step),
        pixels: BASE64_STANDARD.encode(pixels),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_of_the_open_layer_are_given_unless_they_are_too_many() {
        let live = Mutex::new(Live::new(1));
        let add = |layer, part, x_mm| {
            let (part, position) = (Some(part), Some(Position { x_mm, y_mm: -x_mm }));
            let verdict = Verdict { layer, part, position, ..Verdict::default() };
            lock(&live).update(Vec::new(), &[verdict], Counts::default(), 0);
            Live::view(&live, "").parts
        };
        add(1, 7, 3.0);
        assert_eq!(add(1, 7, 1.0), [(7, Bounds { x_mm: [1.0, 3.0], y_mm: [-3.0, -1.0] })].into());
        let counts = Vec::from_iter((1..=200).map(|part| add(2, part, 0.0).len()));
        assert_eq!((counts[0], counts[99], counts[100], counts[199]), (1, 100, 0, 0));
    }

    #[test]
    fn the_map_comes_in_pieces_and_keeps_its_peak_when_thinned() {
        let live = Mutex::new(Live::new(1));
        let add = |layer, count, score| {
            let position = Some(Position { x_mm: 0.0, y_mm: 0.0 });
            let verdicts = vec![Verdict { layer, position, score, ..Verdict::default() }; count];
            lock(&live).update(Vec::new(), &verdicts, Counts::default(), 0);
        };
        add(1, 3, 0.5);
        let first = Live::view(&live, "");
        add(1, 1, 9.0);
        let second = Live::view(&live, &first.cursor);
        assert_eq!((first.map.reset, first.map.points.len()), (true, 3));
        assert_eq!((second.map.reset, second.map.points.len()), (false, 1));

        add(1, 3 * MAX_MAP_POINTS, 0.5);
        let thinned = Live::view(&live, &second.cursor);
        assert!(thinned.map.reset && thinned.map.points.len() <= MAX_MAP_POINTS);
        assert_eq!(thinned.map.points[0].2, 9.0);
        add(2, 1, 0.5);
        assert_eq!(Live::view(&live, &thinned.cursor).map.points.len(), 1);
    }
}
