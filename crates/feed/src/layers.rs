//! Giving each frame its layer, its index and its scan command.

use std::num::NonZeroU64;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use meltwatch_api::Source;
use meltwatch_frames::FrameInfo;

use crate::counter::CounterRange;
use crate::plan::Plan;
use crate::record::{Field, Record, RecordLayout};

/// A layer that has fewer frames than this share of its triggers has not come to its end.
const LEAST_SHARE_OF_TRIGGERS: f64 = 0.98;

/// What ends a layer where no record says so.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum LayerEnd {
    /// A pause of this length.
    Pause(Duration),
    /// This many frames.
    Frames(NonZeroU64),
    /// As many frames as its commands have triggers.
    Commands,
    /// Nothing.
    Never,
}

impl FromStr for LayerEnd {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let pause = || humantime::parse_duration(text).ok().filter(|pause| !pause.is_zero());
        match text {
            "commands" => Ok(Self::Commands),
            "never" => Ok(Self::Never),
            _ => (text.parse().ok().map(Self::Frames).or_else(|| pause().map(Self::Pause)))
                .ok_or("write a pause such as 2s, a number of frames, `commands` or `never`"),
        }
    }
}

pub(crate) struct Layers {
    layout: RecordLayout,
    range: Option<CounterRange>,
    end: LayerEnd,
    plan: Option<Plan>,
    is_live: bool,
    /// The last layer that has commands, if there are any.
    pub(crate) last_commanded: Option<u32>,
    /// The open layer, or else the next.
    layer: u32,
    /// Of the open layer's latest frame.
    index: Option<u64>,
    /// What the latest record said.
    count: Option<u64>,
    time_ns: Option<u64>,
    /// The frames so far, and how often the counter has gone back.
    frames: u64,
    setbacks: u64,
}

impl Layers {
    pub(crate) fn new(
        layout: RecordLayout,
        range: Option<CounterRange>,
        end: LayerEnd,
        plan: Option<Plan>,
        layer: u32,
        is_live: bool,
    ) -> Self {
        let range = range.or(layout.counter_range());
        let (index, count, time_ns) = (None, None, None);
        Self {
            layout,
            range,
            end,
            plan,
            is_live,
            last_commanded: None,
            layer,
            index,
            count,
            time_ns,
            frames: 0,
            setbacks: 0,
        }
    }

    pub(crate) fn record_bytes(&self) -> usize {
        self.layout.bytes
    }

    /// Whether a layer's end is known before the next layer begins.
    pub(crate) fn are_ends_prompt(&self) -> bool {
        self.input_pause().is_some() || matches!(self.end, LayerEnd::Frames(_) | LayerEnd::Commands)
    }

    /// How long the input must be silent to end a layer. A recording with times goes by those alone.
    pub(crate) fn input_pause(&self) -> Option<Duration> {
        let LayerEnd::Pause(pause) = self.end else { return None };
        (self.is_live || !self.layout.has_time()).then_some(pause)
    }

    /// Whether the latest frame is the last that its layer can have.
    pub(crate) fn is_complete(&self) -> bool {
        self.index.zip(self.length()).is_some_and(|(index, length)| index + 1 >= length)
    }

    /// Whether the open layer lacks many of the frames that its commands have triggers for.
    pub(crate) fn lacks_frames(&self) -> bool {
        self.index.zip(self.triggers()).is_some_and(|(index, triggers)| {
            (index.saturating_add(1) as f64) < LEAST_SHARE_OF_TRIGGERS * triggers as f64
        })
    }

    /// Fails unless the input may end here, after a `silence` of this length.
    pub(crate) fn check_end(&self, silence: Duration) -> anyhow::Result<()> {
        let layer = self.layer;
        if let Some(frames) = self.index.map(|index| index.saturating_add(1)) {
            let within = format!("standard input ended within layer {layer}, after {frames}");
            if let Some(due) = self.length().or(self.triggers().filter(|_| self.lacks_frames())) {
                bail!("{within} of its {due} frames");
            }
            let pause = self.input_pause().unwrap_or(Source::LAYER_PAUSE);
            ensure!(
                !self.is_live || self.triggers().is_some() || silence >= pause,
                "{within} frames: a live camera's input must pause for {} before it ends; frames that \
                 were recorded need --pace recording",
                humantime::format_duration(pause)
            );
        }
        let next = layer.saturating_add(self.index.is_some().into());
        match self.last_commanded.filter(|&last| self.is_live && self.frames > 0 && next <= last) {
            Some(last) => bail!(
                "standard input ended before layer {next}, and the scan commands go on to layer {last}"
            ),
            None => Ok(()),
        }
    }

    /// Ends the open layer, and gives its number.
    pub(crate) fn end(&mut self) -> Option<u32> {
        let (layer, frames) = (self.layer, self.index.take()?.saturating_add(1));
        if let Some(triggers) = self.triggers().filter(|&triggers| triggers != frames) {
            tracing::warn!(
                "layer {layer} had {frames} frames, but its scan commands have {triggers} triggers, \
                 so its positions may be shifted"
            );
        }
        tracing::debug!(layer, frames, "a layer has ended");
        let commanded = self.plan.as_ref().and_then(Plan::next_layer);
        self.layer = commanded.unwrap_or(layer.saturating_add(1));
        Some(layer)
    }

    /// Places the next frame, which follows `record`.
    pub(crate) fn place(&mut self, record: &[u8]) -> anyhow::Result<FrameInfo> {
        let frame = self.frames;
        self.frames += 1;
        let placed = self.layout.read(record).and_then(|record| self.follow(&record));
        placed.with_context(|| format!("the record of frame {frame} of the input is unusable"))
    }

    fn follow(&mut self, record: &Record) -> anyhow::Result<FrameInfo> {
        let (step, is_index) = (self.step(record)?, self.layout.has(Field::Index));
        let previous_ns = std::mem::replace(&mut self.time_ns, record.info.time_ns);
        let waited = previous_ns.zip(self.time_ns).map(|(before, now)| now.saturating_sub(before));
        let begins_layer = match (record.layer, self.end) {
            (Some(layer), _) if layer < self.layer && self.index.is_some() => {
                bail!("its layer is {layer}, after layer {}", self.layer)
            }
            (Some(layer), _) => layer != self.layer,
            (None, LayerEnd::Pause(pause)) => waited.map(Duration::from_nanos) >= Some(pause),
            (None, _) => is_index && step.is_none(),
        };
        if begins_layer {
            self.end();
        }
        self.layer = record.layer.unwrap_or(self.layer);

        let is_counted = matches!(self.end, LayerEnd::Frames(_) | LayerEnd::Commands);
        let mut index = match self.index {
            Some(index) => index.saturating_add(step.unwrap_or_else(|| self.note_setback())),
            None if is_index => record.count.unwrap_or(0),
            None if is_counted => step.unwrap_or(1) - 1,
            None => 0,
        };
        // Frames that were lost may have been a layer's last.
        while let Some(length) = self.enter().filter(|&length| index >= length) {
            (index, self.index) = (index - length, Some(length - 1));
            self.end();
        }
        self.index = Some(index);

        let commanded = self.plan.as_ref().and_then(|plan| plan.frames().get(index as usize));
        let (told, commanded) = (record.info, commanded.copied().unwrap_or_default());
        Ok(FrameInfo {
            layer: self.layer,
            index,
            part: told.part.or(commanded.part),
            position: told.position.or(commanded.position),
            power_w: told.power_w.or(commanded.power_w),
            time_ns: told.time_ns.or(commanded.time_ns),
        })
    }

    /// How many frames on this one is from the latest; `None` if the counter has gone back.
    fn step(&mut self, record: &Record) -> anyhow::Result<Option<u64>> {
        let Some((count, range)) = record.count.zip(self.range) else { return Ok(Some(1)) };
        ensure!(range.contains(count), "its counter is {count}, outside --counter-range");
        // An index that falls far more often begins a layer than a lap.
        let tells_layer = self.layout.has(Field::Index) && record.layer.is_none();
        let part = if tells_layer { 256 } else { 2 };
        Ok(self.count.replace(count).map_or(Some(1), |previous| range.step(previous, count, part)))
    }

    /// Gives the step to take in place of the counter's.
    fn note_setback(&mut self) -> u64 {
        self.setbacks += 1;
        if self.setbacks.is_power_of_two() {
            tracing::warn!(
                "the counter jumped or stood still at frame {} of the input ({} times so far), and \
                 is followed from there; check --record and --counter-range",
                self.frames - 1,
                self.setbacks
            );
        }
        1
    }

    /// Turns to the current layer's commands, and gives its length.
    fn enter(&mut self) -> Option<u64> {
        self.plan.iter_mut().for_each(|plan| plan.go_to(self.layer));
        self.length()
    }

    /// How many frames the layer has, where that is what ends it.
    fn length(&self) -> Option<u64> {
        match self.end {
            LayerEnd::Frames(frames) => Some(frames.get()),
            LayerEnd::Commands => self.triggers(),
            _ => None,
        }
    }

    /// How many the layer's timed commands have, if it has any.
    fn triggers(&self) -> Option<u64> {
        Some(self.plan.as_ref()?.frames().len() as u64).filter(|&triggers| triggers > 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Places frames with records of two `u16`s, and gives their layers and indices.
    fn place(fields: &str, end: &str, records: &[[u16; 2]]) -> anyhow::Result<Vec<(u32, u64)>> {
        let (layout, end) = (fields.parse().unwrap(), end.parse().unwrap());
        let mut layers = Layers::new(layout, None, end, None, 1, true);
        let mut place = |record: &[u16; 2]| {
            let info = layers.place(record.map(u16::to_le_bytes).as_flattened())?;
            if layers.is_complete() {
                layers.end();
            }
            Ok((info.layer, info.index))
        };
        records.iter().map(&mut place).collect()
    }

    #[test]
    fn a_counter_is_unwrapped_and_begins_anew_after_a_pause_in_the_cameras_time() {
        let records = [[65_534, 0], [65_535, 50], [2, 200], [3, 9000], [5, 9100], [0, 9150]];
        let placed = place("counter:u16,time_us:u16", "5ms", &records).unwrap();
        assert_eq!(placed, [(1, 0), (1, 1), (1, 4), (2, 0), (2, 2), (2, 3)]);
    }

    #[test]
    fn an_index_that_falls_is_a_lap_or_a_new_layer() {
        let records = [3, 65_535, 0, 50_000, 1].map(|index| [index, 0]);
        let placed = place("index:u16,skip:2", "never", &records).unwrap();
        assert_eq!(placed, [(1, 3), (1, 65_535), (1, 65_536), (1, 115_536), (2, 1)]);
    }

    #[test]
    fn frames_lost_around_the_end_of_a_counted_layer_shift_nothing() {
        let records = [100, 108, 111, 119, 122, 145].map(|counter| [counter, 0]);
        let placed = place("counter:u16,skip:2", "10", &records).unwrap();
        assert_eq!(placed, [(1, 0), (1, 8), (2, 1), (2, 9), (3, 2), (5, 5)]);
    }

    #[test]
    fn layers_that_are_told_may_begin_at_zero_and_skip_but_not_fall() {
        let placed = place("layer:u16,counter:u16", "never", &[[0, 7], [0, 8], [4, 9]]).unwrap();
        assert_eq!(placed, [(0, 0), (0, 1), (4, 0)]);
        let error = place("layer:u16,counter:u16", "never", &[[4, 7], [3, 8]]).unwrap_err();
        assert!(format!("{error:#}").contains("frame 1 of the input is unusable: its layer is 3"));
    }
}
