//! Files that hold named arrays, as HDF5 and `.npz` do: which of those are frames, and their times.

use std::collections::BTreeMap;

use crate::error::Cause;
use crate::formats::axes::Reading;
use crate::formats::clock::Clock;
use crate::formats::dtype::{Dtype, Number};
use crate::formats::source::{MAX_FRAMES, Source};
use crate::names::natural_order;
use crate::numbers::pattern;
use crate::options::FormatOptions;

/// An array with a shorter side is a table, unless it is asked for by name.
const LEAST_SIDE: u64 = 8;
const RATE_NAMES: [&str; 6] =
    ["frame_rate", "frame_rate_hz", "framerate", "FrameRate", "fps", "FPS"];
const TIME_NAMES: [&str; 6] = ["t", "time", "times", "timestamp", "timestamps", "frame_time"];
/// Times without a unit are in seconds only if that makes the camera faster than this.
const LEAST_RATE_HZ: f64 = 200.0;

/// An array of numbers in a container.
#[derive(Debug, Clone)]
pub(crate) struct Dataset {
    /// Its path, without a leading slash.
    pub(crate) name: String,
    pub(crate) shape: Vec<u64>,
    pub(crate) dtype: Dtype,
}

impl Dataset {
    /// The path of its group, and its own name.
    pub(crate) fn split_name(&self) -> (&str, &str) {
        self.name.rsplit_once('/').unwrap_or(("", &self.name))
    }

    /// The order of a container's datasets.
    pub(crate) fn order(&self) -> (String, String) {
        let (group, name) = self.split_name();
        (group.to_owned(), name.to_lowercase())
    }

    /// Its length, if it has at most one axis that is longer than 1.
    pub(crate) fn vector_len(&self) -> Option<u64> {
        let mut long = self.shape.iter().copied().filter(|&length| length != 1);
        Some(long.next().unwrap_or(1)).filter(|&len| len < MAX_FRAMES && long.next().is_none())
    }

    pub(crate) fn is_stack(&self) -> bool {
        self.shape.iter().filter(|&&length| length >= LEAST_SIDE).count() >= 2
            && Reading::of(&self.shape, None).is_ok_and(Reading::is_stack)
    }
}

pub(crate) trait Container {
    /// Sorted by [`Dataset::order`].
    fn datasets(&self) -> &[Dataset];

    /// The values of a small dataset, for the first `steps` along its longest axis.
    fn values(&self, dataset: &Dataset, steps: u64) -> Result<Vec<f64>, Cause>;

    /// A number that is attached to the dataset at `path`, or to a group above it.
    fn attribute(&self, _path: &str, _key: &str) -> Option<f64> {
        None
    }

    /// The unit that is attached to a dataset.
    fn unit(&self, _dataset: &Dataset) -> Option<String> {
        None
    }

    /// The dataset `name` in `group`, in any letter case.
    fn find(&self, group: &str, name: &str) -> Option<&Dataset> {
        let (all, sought) = (self.datasets(), (group.to_owned(), name.to_lowercase()));
        all.get(all.partition_point(|it| it.order() < sought)).filter(|it| it.order() == sought)
    }

    /// The place of a dataset among the others.
    fn position(&self, name: &str) -> Result<usize, Cause> {
        let (group, own) = name.rsplit_once('/').unwrap_or(("", name));
        let (all, least) = (self.datasets(), (group.to_owned(), own.to_lowercase()));
        let mut from = all.partition_point(|dataset| dataset.order() < least)..all.len();
        Ok(from.find(|&at| all[at].name == name).ok_or("it changed while it was read")?)
    }
}

/// The datasets that are the camera's frames: one, or several whose names differ only in numbers.
pub(crate) fn stacks(datasets: &[Dataset], options: &FormatOptions) -> Result<Vec<Dataset>, Cause> {
    let mut kinds = BTreeMap::<_, Vec<_>>::new();
    for dataset in datasets.iter().filter(|dataset| dataset.is_stack()) {
        // RAISE-LPBF's objects have names of any kind.
        let (_, own_name) = dataset.split_name();
        let in_layer = own_name == "frame" && dataset.name.contains("layer");
        let kind = if in_layer { "layer#/frame".into() } else { pattern(&dataset.name) };
        kinds.entry(kind).or_default().push(dataset);
    }
    let listed = || {
        let firsts = kinds.values().take(8).map(|alike| alike[0]);
        firsts
            .map(|first| format!("{} {:?}", first.name, first.shape))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let mut chosen: Vec<_> = match &options.dataset {
        Some(asked) => {
            let end = format!("/{}", asked.trim_matches('/'));
            let named = || datasets.iter().filter(|d| format!("/{}", d.name).ends_with(&end));
            let exact = named().find(|dataset| dataset.name == end[1..]);
            let named: Vec<_> = exact.map_or_else(|| named().collect(), |exact| vec![exact]);
            if named.is_empty() && !kinds.is_empty() {
                return Err(
                    format!("it has no dataset {asked:?}; its stacks are {}", listed()).into()
                );
            }
            named
        }
        None if kinds.len() > 1 && !kinds.contains_key("layer#/frame") => {
            return Err(format!(
                "it has several stacks ({}); name that of the melt pool with --dataset",
                listed()
            )
            .into());
        }
        None => kinds.get("layer#/frame").or(kinds.values().next()).cloned().unwrap_or_default(),
    };
    chosen.sort_by(|a, b| natural_order(&a.name, &b.name));
    Ok(chosen.into_iter().cloned().collect())
}

/// The times that lie beside `stack`, whose frames `source` gives, else the rate that goes with it.
pub(crate) fn clock(
    container: &impl Container,
    stack: &Dataset,
    source: &impl Source,
) -> Option<Clock> {
    let (group, _) = stack.split_name();
    let beside = TIME_NAMES.iter().flat_map(|name| {
        let suffixed = ["", "_s", "_sec", "_seconds", "_ms", "_us", "_µs", "_ns"].into_iter();
        let spelt = ["_milliseconds", "_microseconds", "_nanoseconds"];
        suffixed
            .chain(spelt)
            .filter_map(move |unit| container.find(group, &format!("{name}{unit}")))
    });
    let mut vectors = beside.filter(|dataset| dataset.vector_len() == Some(source.len()));
    let rate = |name: &&str| {
        let single = container.find(group, name).or_else(|| container.find("", name));
        let single = single.filter(|dataset| dataset.vector_len() == Some(1));
        let value = single.and_then(|dataset| container.values(dataset, 1).ok()?.pop());
        Clock::rate(value.or_else(|| container.attribute(&stack.name, name))?)
    };
    vectors
        .find_map(|times| stamps(container, times, source.stored_len()))
        .or_else(|| RATE_NAMES.iter().find_map(rate))
}

fn stamps(container: &impl Container, times: &Dataset, frames: u64) -> Option<Clock> {
    let name = times.split_name().1.to_lowercase();
    let suffix = name.rsplit_once('_').and_then(|(_, unit)| unit_ns(unit));
    let values = container.values(times, frames).ok()?;
    let (first, last) = (*values.first()?, *values.last()?);
    let in_seconds =
        times.dtype.number == Number::Float && (last - first) * LEAST_RATE_HZ < values.len() as f64;
    let stated = suffix.or_else(|| unit_ns(&container.unit(times)?));
    let unit_ns = stated.or(in_seconds.then_some(1e9))?;
    Clock::stamps(values.iter().map(|time| ((time - first) * unit_ns).round() as u64).collect())
}

fn unit_ns(unit: &str) -> Option<f64> {
    match unit.trim() {
        "s" | "sec" | "seconds" => Some(1e9),
        "ms" | "milliseconds" => Some(1e6),
        "us" | "µs" | "microseconds" => Some(1e3),
        "ns" | "nanoseconds" => Some(1.0),
        _ => None,
    }
}
