//! ILT: a zip file with a CLI file for each kind of vector in each part.

use std::collections::BTreeMap;

use super::cli::Cli;
use super::layers::{Layers, check_layer_count};
use super::pen::{Pen, Style, number};
use super::zipped::Zipped;
use crate::VectorKind;
use crate::error::Cause;
use crate::storage::{StoredFile, temporary_copy};

const MOST_PARAMETER_BYTES: u64 = 16 << 20;
const MOST_MEMBERS: usize = 10_000;
/// Of all members together.
const MOST_MEMBER_LAYERS: usize = 2_000_000;

pub(super) struct Ilt {
    members: Vec<(String, Cli)>,
    /// For each height, the members that have a layer there, and its index in each.
    layers: Vec<Vec<(usize, usize)>>,
}

impl Ilt {
    pub(super) fn open(file: &StoredFile) -> Result<Self, Cause> {
        let zip = Zipped::open(file)?;
        let (names, mut parameters) = (zip.names(".cli"), BTreeMap::new());
        if !(1..=MOST_MEMBERS).contains(&names.len()) {
            return Err(format!("it holds {} CLI files", names.len()).into());
        }
        if let Some(name) = zip.names("param.txt").first() {
            parameters = zip.read_with(name, MOST_PARAMETER_BYTES, |text| {
                let mut bytes = Vec::new();
                text.read_to_end(&mut bytes)?;
                read_parameters(&encoding_rs::WINDOWS_1252.decode(&bytes).0)
            })?;
        }
        let (mut members, mut heights) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        let (mut room, mut layers) = (zip.most_bytes, 0);
        for name in names {
            let mut cli = zip.read_with(&name, room, |bytes| {
                let copy = temporary_copy(bytes)?;
                room = room.saturating_sub(copy.as_ref().metadata()?.len());
                Cli::on_disk(copy)
            })?;
            let stem = name.rsplit('/').next().unwrap_or_default().trim_end_matches(".cli");
            let [power_w, speed_mm_s] = parameters.get(stem).copied().unwrap_or_default();
            cli.given = Some(Style { power_w, speed_mm_s, ..style_named(stem) });
            for (at, z_mm) in cli.heights_mm().enumerate() {
                heights.entry((1e3 * z_mm).round() as i64).or_default().push((members.len(), at));
            }
            check_layer_count(heights.len())?;
            layers += cli.len();
            if layers > MOST_MEMBER_LAYERS {
                return Err(format!(
                    "its CLI files have more than {MOST_MEMBER_LAYERS} layers together"
                )
                .into());
            }
            members.push((name, cli));
        }
        Ok(Self { members, layers: heights.into_values().collect() })
    }
}

impl Layers for Ilt {
    fn len(&self) -> usize {
        self.layers.len()
    }

    fn read(&self, at: usize, pen: &mut Pen) -> Result<(), Cause> {
        self.layers[at].iter().try_for_each(|&(member, at)| {
            let (name, cli) = &self.members[member];
            cli.read(at, pen).map_err(|cause| format!("{name}: {cause}").into())
        })
    }
}

/// What a name like `modelsection_001_s1_vs` says. The kind is a hatch unless it says more.
fn style_named(stem: &str) -> Style {
    let kind = stem.split('_').filter_map(|word| match word {
        "st" | "sx" | "support" => Some(VectorKind::Support),
        "us" | "uk" | "skin" => Some(VectorKind::Skin),
        "vk" | "kv" => Some(VectorKind::Contour),
        _ => None,
    });
    let part = stem.split('_').find_map(|word| word.parse().ok());
    Style { part, kind: kind.into_iter().next().unwrap_or_default(), ..Style::default() }
}

/// The power and the speed of each member, by its name.
fn read_parameters(text: &str) -> Result<BTreeMap<String, [Option<f64>; 2]>, Cause> {
    let (mut all, mut section) = (BTreeMap::<_, [_; 2]>::new(), String::new());
    for line in text.split(['\r', '\n']) {
        let line = line.split(';').next().unwrap_or_default().trim().to_lowercase();
        if let Some(name) = line.strip_prefix('[') {
            name.trim_end_matches(']').trim_end_matches(".cli").clone_into(&mut section);
        } else if let Some((key, value)) = line.split_once('=')
            && let Some(at) = ["laserpower", "laserspeed"].iter().position(|it| *it == key.trim())
        {
            let unit = value.trim().trim_start_matches(|it: char| !it.is_alphabetic());
            if !["", "w", "watt", "watts", "mm/s"].contains(&unit) {
                return Err(format!("{} is in {unit:?}, and not in W or mm/s", key.trim()).into());
            }
            let value = value.trim().trim_end_matches(unit);
            all.entry(section.clone()).or_default()[at] = Some(number(value, key.trim())?);
        }
    }
    Ok(all)
}
