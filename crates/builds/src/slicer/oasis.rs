//! OASIS: a zip file with one XML file for each layer.

use std::collections::{BTreeSet, HashMap};

use super::layers::Layers;
use super::pen::{Pen, Style, kind_named, number, part_name};
use super::xml::{self, Node};
use super::zipped::Zipped;
use crate::VectorKind;
use crate::error::Cause;
use crate::storage::StoredFile;

const MOST_STYLES: usize = 10_000;

pub(super) struct Oasis {
    zip: Zipped,
    layers: Vec<String>,
}

/// A segment's style. Where a second laser follows the first, only the first counts.
#[derive(Default)]
struct SegmentStyle {
    velocity: String,
    laser: Option<String>,
    power_w: Option<f64>,
}

/// One layer's file as far as it has been read.
#[derive(Default)]
struct Reading {
    speeds_mm_s: HashMap<String, f64>,
    styles: HashMap<String, SegmentStyle>,
    lasers: BTreeSet<String>,
    /// Of the velocity profile or the style that is open.
    id: String,
    style: SegmentStyle,
    /// Of the path that is open.
    path: Style,
    here: [f64; 2],
    /// Of the segment that is open.
    style_id: String,
    end: [f64; 2],
}

impl Oasis {
    pub(super) fn open(file: &StoredFile) -> Result<Self, Cause> {
        let zip = Zipped::open(file)?;
        match zip.names(".xml") {
            layers if layers.is_empty() => Err("it holds no XML files".into()),
            layers => Ok(Self { zip, layers }),
        }
    }
}

impl Layers for Oasis {
    fn len(&self) -> usize {
        self.layers.len()
    }

    fn read(&self, at: usize, pen: &mut Pen) -> Result<(), Cause> {
        let mut reading = Reading::default();
        xml::read(&self.zip, &self.layers[at], |node| match node {
            Node::Close(parent, name, text) => reading.take(parent, name, text, pen),
            Node::Open(..) => Ok(()),
        })
    }
}

impl Reading {
    fn take(&mut self, parent: &str, name: &str, text: &str, pen: &mut Pen) -> Result<(), Cause> {
        match (parent, name) {
            ("", root) if root != "Layer" => return Err("it is no <Layer>".into()),
            ("VelocityProfile" | "SegmentStyle", "ID") => text.clone_into(&mut self.id),
            ("VelocityProfile", "Velocity") => {
                self.speeds_mm_s.insert(self.id.clone(), number(text, name)?);
            }
            ("SegmentStyle", "VelocityProfileID") => text.clone_into(&mut self.style.velocity),
            ("Traveler", "ID") => {
                self.lasers.insert(text.to_owned());
                self.style.laser.get_or_insert_with(|| text.to_owned());
            }
            ("Traveler", "Power") => _ = self.style.power_w.get_or_insert(number(text, name)?),
            (_, "SegmentStyle") => {
                self.styles.insert(self.id.clone(), std::mem::take(&mut self.style));
            }
            ("Path", "Type") if text.eq_ignore_ascii_case("contour") => {
                self.path.kind = VectorKind::Contour;
            }
            ("Path", "Tag") => self.path.part_name = part_name(text),
            ("Start", "X" | "Y") => self.here[usize::from(name == "Y")] = number(text, name)?,
            ("End", "X" | "Y") => self.end[usize::from(name == "Y")] = number(text, name)?,
            ("Segment", "SegStyle") => text.clone_into(&mut self.style_id),
            ("Path", "Segment") => self.draw(pen)?,
            (_, "Path") => self.path = Style::default(),
            _ => {}
        }
        match self.styles.len() + self.speeds_mm_s.len() + self.lasers.len() {
            ..=MOST_STYLES => Ok(()),
            _ => Err(format!("it has more than {MOST_STYLES} styles").into()),
        }
    }

    fn draw(&mut self, pen: &mut Pen) -> Result<(), Cause> {
        let (from, id) = (std::mem::replace(&mut self.here, self.end), &self.style_id);
        let own = self.styles.get(id).ok_or_else(|| format!("the style {id:?} is not defined"))?;
        let Some(laser) = own.laser.as_ref().filter(|_| own.power_w.is_some()) else {
            return Ok(());
        };
        let by_name = || self.lasers.iter().position(|it| it == laser).unwrap_or(0) as u32;
        let style = Style {
            power_w: own.power_w,
            speed_mm_s: self.speeds_mm_s.get(&own.velocity).copied(),
            kind: self.path.part_name.as_deref().and_then(kind_named).unwrap_or(self.path.kind),
            laser: laser.parse().map_or_else(|_| by_name(), |number: u32| number.saturating_sub(1)),
            ..self.path.clone()
        };
        pen.line(&style, from, self.end)
    }
}
