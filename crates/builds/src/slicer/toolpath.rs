//! 3MF with the Toolpath extension, whose layers are XML.

use std::collections::HashMap;
use std::sync::Arc;

use super::layers::{Layers, check_layer_count};
use super::pen::{Pen, Style, kind_named, part_name};
use super::xml::{self, Attributes, Node};
use super::zipped::Zipped;
use crate::VectorKind;
use crate::error::Cause;
use crate::storage::StoredFile;

/// Of objects, build items or profiles.
const MOST_ENTRIES: usize = 100_000;

#[derive(Default)]
struct Profile {
    power_w: Option<f64>,
    speed_mm_s: Option<f64>,
    laser: u32,
    kind: Option<VectorKind>,
    /// For the power and for the speed: the factor that changes it, and its values at 0 and 1.
    modifiers: [Option<(String, [f64; 2])>; 2],
}

#[derive(Default)]
struct Model {
    unit_mm: f64,
    /// By their UUIDs.
    profiles: HashMap<String, Profile>,
    parts: HashMap<String, (u32, Option<Arc<str>>)>,
    layers: Vec<String>,
}

pub(super) struct Toolpath {
    zip: Zipped,
    model: Model,
}

impl Toolpath {
    pub(super) fn open(file: &StoredFile) -> Result<Self, Cause> {
        let (zip, mut root) = (Zipped::open(file)?, None);
        xml::read(&zip, "_rels/.rels", |node| {
            if let Node::Open("Relationship", it) = node
                && it.text("Type")?.is_some_and(|kind| kind.ends_with("/3dmodel"))
            {
                root = it.text("Target")?;
            }
            Ok(())
        })?;
        let model = Model::read(&zip, &root.ok_or("it names no 3D model")?)?;
        match model.layers.is_empty() {
            true => Err("it holds shapes, but no toolpath".into()),
            false => Ok(Self { zip, model }),
        }
    }
}

fn uuid(element: &Attributes) -> Result<String, Cause> {
    Ok(element.text("uuid")?.unwrap_or_default().to_lowercase())
}

impl Model {
    fn read(zip: &Zipped, root: &str) -> Result<Self, Cause> {
        let mut model = Self { unit_mm: 1.0, ..Self::default() };
        let (mut objects, mut profile, mut has_toolpath) = (HashMap::new(), String::new(), false);
        xml::read(zip, root, |node| {
            let Node::Open(name, it) = node else { return Ok(()) };
            match name {
                "model" => model.unit_mm = unit_mm(it.text("unit")?.as_deref())?,
                "toolpathresource" if std::mem::replace(&mut has_toolpath, true) => {
                    return Err("it has more than one toolpath".into());
                }
                "toolpathresource" => model.unit_mm *= it.required::<f64>("unitfactor")?,
                "toolpathprofile" => {
                    profile = uuid(&it)?;
                    let own = Profile {
                        power_w: it.number("laserpower")?,
                        speed_mm_s: it.number("laserspeed")?,
                        laser: it.number("laserindex")?.unwrap_or(0),
                        kind: it.text("name")?.as_deref().and_then(kind_named),
                        ..Profile::default()
                    };
                    model.profiles.insert(profile.clone(), own);
                }
                "modifier" => {
                    let changed = it.text("attribute")?.unwrap_or_default();
                    let at = ["laserpower", "laserspeed"].iter().position(|it| *it == changed);
                    if let Some((at, profile)) = at.zip(model.profiles.get_mut(&profile)) {
                        let range = [it.required("minvalue")?, it.required("maxvalue")?];
                        profile.modifiers[at] = it.text("factor")?.map(|factor| (factor, range));
                    }
                }
                "toolpathlayer" => {
                    model.layers.push(it.text("path")?.ok_or("a layer has no path")?);
                    check_layer_count(model.layers.len())?;
                }
                "object" => {
                    objects.insert(it.text("id")?, it.text("name")?.as_deref().and_then(part_name));
                }
                "item" => {
                    let own = it.text("partnumber")?.as_deref().and_then(part_name);
                    let name = own.or(objects.get(&it.text("objectid")?).cloned().flatten());
                    model.parts.insert(uuid(&it)?, (model.parts.len() as u32 + 1, name));
                }
                _ => {}
            }
            check_entries(objects.len() + model.parts.len() + model.profiles.len())
        })?;
        Ok(model)
    }
}

fn check_entries(count: usize) -> Result<(), Cause> {
    match count {
        ..=MOST_ENTRIES => Ok(()),
        _ => Err(format!("it has more than {MOST_ENTRIES} parts and profiles").into()),
    }
}

fn unit_mm(unit: Option<&str>) -> Result<f64, Cause> {
    match unit.unwrap_or("millimeter") {
        "micron" => Ok(1e-3),
        "millimeter" => Ok(1.0),
        "centimeter" => Ok(10.0),
        "inch" => Ok(25.4),
        "foot" => Ok(304.8),
        "meter" => Ok(1e3),
        other => Err(format!("its unit {other:?} is not known").into()),
    }
}

/// The segment that is being read.
struct Segment<'a> {
    profile: &'a Profile,
    style: Style,
    is_loop: bool,
    /// Its first point and its latest.
    ends: Option<[[f64; 2]; 2]>,
}

impl Segment<'_> {
    /// The style of the vector that this `element` gives or ends. A ramp counts as its mean.
    fn style_of(&self, element: &Attributes) -> Result<Style, Cause> {
        let mut style = self.style.clone();
        let values = [&mut style.power_w, &mut style.speed_mm_s];
        for (value, modifier) in values.into_iter().zip(&self.profile.modifiers) {
            let Some((factor, [least, most])) = modifier else { continue };
            let [constant, from, to] =
                ["", "1", "2"].map(|end| element.number(&format!("{factor}{end}")));
            let share = constant?.or(from?.zip(to?).map(|(from, to)| f64::midpoint(from, to)));
            *value = share.map(|share| least + share * (most - least)).or(*value);
        }
        Ok(style)
    }
}

impl Layers for Toolpath {
    fn len(&self) -> usize {
        self.model.layers.len()
    }

    fn read(&self, at: usize, pen: &mut Pen) -> Result<(), Cause> {
        let Model { unit_mm, profiles, parts, layers } = &self.model;
        let (mut own_parts, mut own_profiles) = (HashMap::new(), HashMap::new());
        let point = |it: &Attributes, names: [&str; 2]| {
            Ok::<_, Cause>(
                [it.required::<f64>(names[0])?, it.required(names[1])?].map(|it| it * unit_mm),
            )
        };
        let mut segment = None::<Segment>;
        xml::read(&self.zip, &layers[at], |node| {
            match (node, &mut segment) {
                (Node::Open("part", it), _) => {
                    own_parts.insert(it.required::<u32>("id")?, parts.get(&uuid(&it)?));
                }
                (Node::Open("profile", it), _) => {
                    own_profiles.insert(it.required::<u32>("id")?, profiles.get(&uuid(&it)?));
                }
                (Node::Open("segment", it), segment) => {
                    let profile = own_profiles.get(&it.required("profileid")?).copied().flatten();
                    let profile = profile.ok_or("a segment's profile is not in the model")?;
                    let part = it.number("partid")?.and_then(|id| *own_parts.get(&id)?);
                    let form = it.text("type")?.unwrap_or_default();
                    let drawn =
                        if form == "hatch" { VectorKind::Hatch } else { VectorKind::Contour };
                    let style = Style {
                        power_w: profile.power_w,
                        speed_mm_s: profile.speed_mm_s,
                        part: part.map(|part| part.0),
                        part_name: part.and_then(|part| part.1.clone()),
                        kind: profile.kind.unwrap_or(drawn),
                        laser: it.number("laserindex")?.unwrap_or(profile.laser),
                    };
                    *segment =
                        Some(Segment { profile, style, is_loop: form == "loop", ends: None });
                }
                (Node::Open("hatch", it), Some(segment)) => {
                    let (from, to) = (point(&it, ["x1", "y1"])?, point(&it, ["x2", "y2"])?);
                    pen.line(&segment.style_of(&it)?, from, to)?;
                }
                (Node::Open("point", it), Some(segment)) => {
                    let to = point(&it, ["x", "y"])?;
                    if let Some([_, from]) = segment.ends {
                        pen.line(&segment.style_of(&it)?, from, to)?;
                    }
                    segment.ends = Some([segment.ends.map_or(to, |[first, _]| first), to]);
                }
                (Node::Open("binary", _), _) => return Err("binary layers are not read".into()),
                (Node::Close(_, "segment", _), segment) => {
                    if let Some(Segment { style, is_loop: true, ends: Some([first, last]), .. }) =
                        segment.take()
                        && first != last
                    {
                        pen.line(&style, last, first)?;
                    }
                }
                _ => {}
            }
            check_entries(own_parts.len() + own_profiles.len())
        })
    }
}
