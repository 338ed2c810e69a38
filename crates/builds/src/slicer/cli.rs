//! The Common Layer Interface, as text or binary, with the power and speed of CLI+.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader};
use std::ops::Range;
use std::sync::Arc;

use super::cli_binary::{BinaryForm, Item, Items, Record};
use super::cli_text::Commands;
use super::layers::{Layers, check_layer_count};
use super::pen::{Pen, Style, kind_named, number, part_name};
use crate::VectorKind;
use crate::error::Cause;
use crate::excerpt::{DiskFile, Excerpt};
use crate::storage::{StoredFile, temporary_copy};
use crate::text::{is_utf16, utf8};

const MOST_HEADER_BYTES: u64 = 16 << 20;

#[derive(Default)]
struct Header {
    is_binary: bool,
    form: BinaryForm,
    unit_mm: f64,
    layers: usize,
    labels: BTreeMap<u32, Arc<str>>,
}

/// What CLI+ has set, which holds until it is changed.
#[derive(Clone, Copy, Default)]
struct Settings {
    power_w: Option<f64>,
    speed_mm_s: Option<f64>,
    laser: u32,
}

struct Layer {
    z_mm: f64,
    start: u64,
    settings: Settings,
}

pub(super) struct Cli {
    file: Arc<DiskFile>,
    header: Header,
    layers: Vec<Layer>,
    end: u64,
    /// What an ILT file says of all its vectors.
    pub(super) given: Option<Style>,
}

impl Cli {
    pub(super) fn open(file: &StoredFile) -> Result<Self, Cause> {
        Self::on_disk(match is_utf16(&file.head(4)?) {
            true => file.read_with(|text| temporary_copy(&mut utf8(text)?))?,
            false => file.unpacked()?,
        })
    }

    pub(super) fn on_disk(file: DiskFile) -> Result<Self, Cause> {
        let (header, layers) = (Header::default(), Vec::new());
        let mut cli = Self { file: Arc::new(file), header, layers, end: 0, given: None };
        let start = cli.read_header()?;
        match cli.header.is_binary {
            true if cli.header.form.is_aligned => cli.index_binary(start.next_multiple_of(4))?,
            true => cli.index_binary(start)?,
            false => cli.index_text(start)?,
        }
        // Slicers disagree on whether the empty layer at the plate counts.
        match (cli.layers.len(), cli.header.layers) {
            (found, stated) if found + 1 < stated => {
                Err(format!("it is cut off after {found} of its {stated} layers").into())
            }
            _ => Ok(cli),
        }
    }

    /// The height of each layer's top.
    pub(super) fn heights_mm(&self) -> impl Iterator<Item = f64> {
        self.layers.iter().map(|layer| layer.z_mm)
    }

    fn bytes(&self, range: Range<u64>) -> io::Result<BufReader<Excerpt>> {
        Ok(BufReader::with_capacity(1 << 16, Excerpt::open(Arc::clone(&self.file), range)?))
    }

    /// Gives the byte after it.
    fn read_header(&mut self) -> Result<u64, Cause> {
        let mut commands = Commands::new(self.bytes(0..MOST_HEADER_BYTES)?, 0)?;
        if commands.advance()?.is_none() || commands.word != "HEADERSTART" {
            return Err("it does not begin with $$HEADERSTART, as a CLI file does".into());
        }
        let header = &mut self.header;
        while commands.advance()?.is_some() {
            match commands.word.as_str() {
                "BINARY" => header.is_binary = true,
                "ALIGN" => header.form.is_aligned = true,
                "UNITS" => header.unit_mm = commands.number()?,
                "LAYERS" => header.layers = commands.number()? as usize,
                "DIMENSION" => {
                    let corner: Vec<_> = commands.numbers()?.take(2).collect::<Result<_, _>>()?;
                    header.form.is_signed = corner.iter().any(|&mm| mm < 0.0);
                }
                "LABEL" => {
                    let (text, ..) = match str::from_utf8(commands.bytes()) {
                        Ok(_) => encoding_rs::UTF_8.decode(commands.bytes()),
                        Err(_) => encoding_rs::WINDOWS_1252.decode(commands.bytes()),
                    };
                    let (id, name) = text.split_once(',').unwrap_or((&text, ""));
                    header.labels.extend(number(id, "LABEL").ok().zip(part_name(name)));
                }
                "HEADEREND" if header.unit_mm > 0.0 => return Ok(commands.at),
                "HEADEREND" => return Err("its header has no $$UNITS above 0".into()),
                _ => {}
            }
        }
        Err("its header has no $$HEADEREND".into())
    }

    fn add_layer(&mut self, z: f64, start: u64, settings: Settings) -> Result<(), Cause> {
        self.layers.push(Layer { z_mm: z * self.header.unit_mm, start, settings });
        check_layer_count(self.layers.len())
    }

    fn index_text(&mut self, start: u64) -> Result<(), Cause> {
        let mut commands = Commands::new(self.bytes(start..u64::MAX)?, start)?;
        let mut settings = Settings::default();
        while let Some(start) = commands.advance()? {
            match commands.word.as_str() {
                "LAYER" => self.add_layer(commands.number()?, start, settings)?,
                "POLYLINE" | "HATCHES" if self.layers.is_empty() => {
                    return Err("it has vectors before its first $$LAYER".into());
                }
                "GEOMETRYEND" => {
                    self.end = start;
                    return Ok(());
                }
                _ => settings.follow(&commands)?,
            }
        }
        Err("it is cut off: there is no $$GEOMETRYEND".into())
    }

    fn index_binary(&mut self, start: u64) -> Result<(), Cause> {
        let bytes = self.bytes(start..u64::MAX)?;
        self.end = start + bytes.get_ref().len();
        let mut items = Items::new(bytes, self.header.form);
        while start + items.at < self.end {
            let at = start + items.at;
            match items.command().map_err(|cause| format!("at byte {at}: {cause}"))? {
                Item::Layer(z) => self.add_layer(z, at, Settings::default())?,
                Item::Record(_) if self.layers.is_empty() => {
                    return Err("it has vectors before its first layer".into());
                }
                Item::Record(record) => items.skip(&record)?,
            }
        }
        if start + items.at > self.end {
            Err("it is cut off within a record".into())
        } else {
            Ok(())
        }
    }

    /// Draws a `record` whose points come from `next`. `adjust` changes the style of each vector.
    fn draw(
        &self,
        (record, settings): (&Record, Settings),
        pen: &mut Pen,
        mut next: impl FnMut() -> Result<[f64; 2], Cause>,
        mut adjust: impl FnMut(u64, &mut Style),
    ) -> Result<(), Cause> {
        let part_name = self.header.labels.get(&record.part).cloned();
        let drawn = if record.is_hatch { VectorKind::Hatch } else { VectorKind::Contour };
        let Settings { power_w, speed_mm_s, laser } = settings;
        let kind =
            part_name.as_deref().and_then(kind_named).filter(|it| *it == VectorKind::Support);
        let (part, kind) = (Some(record.part), kind.unwrap_or(drawn));
        let mut style = Style { power_w, speed_mm_s, part, part_name, kind, laser };
        if let Some(given) = &self.given {
            style.power_w = given.power_w.or(power_w);
            style.speed_mm_s = given.speed_mm_s.or(speed_mm_s);
            style.part = given.part.or(part);
            style.kind = if given.kind == VectorKind::Hatch { kind } else { given.kind };
        }
        let mut point = || Ok::<_, Cause>(next()?.map(|units| units * self.header.unit_mm));
        let mut latest = if record.is_hatch || record.count == 0 { None } else { Some(point()?) };
        for vector in 0..record.count - latest.iter().len() as u64 {
            let (from, to) = (latest.map_or_else(&mut point, Ok)?, point()?);
            latest = latest.and(Some(to));
            adjust(vector, &mut style);
            pen.line(&style, from, to)?;
        }
        Ok(())
    }

    fn read_text(
        &self,
        bytes: Range<u64>,
        mut settings: Settings,
        pen: &mut Pen,
    ) -> Result<(), Cause> {
        let mut commands = Commands::new(self.bytes(bytes.clone())?, bytes.start)?;
        // The powers and the speeds of the next record, by the vector from which each holds.
        let mut changes = [BTreeMap::new(), BTreeMap::new()];
        while commands.advance()?.is_some() {
            match commands.word.as_str() {
                word @ ("POWERS" | "SPEEDS") => {
                    let all: Vec<f64> = commands.numbers()?.collect::<Result<_, _>>()?;
                    let pairs = all.as_chunks().0.iter().map(|&[vector, it]| (vector as u64, it));
                    changes[usize::from(word == "SPEEDS")] = pairs.collect();
                }
                word @ ("POLYLINE" | "HATCHES") => {
                    let wrong = |how| format!("a {word} has {how} numbers than it announces");
                    let (mut numbers, is_hatch) = (commands.numbers()?, word == "HATCHES");
                    let mut next = || numbers.next().unwrap_or_else(|| Err(wrong("fewer").into()));
                    let part = next()? as u32;
                    let count = if is_hatch { next()? } else { next().and_then(|_way| next())? };
                    let record = Record { part, is_hatch, count: count as u64 };
                    let [powers, speeds] = std::mem::take(&mut changes);
                    let adjust = |vector, style: &mut Style| {
                        style.power_w = powers.get(&vector).copied().or(style.power_w);
                        style.speed_mm_s = speeds.get(&vector).copied().or(style.speed_mm_s);
                    };
                    self.draw((&record, settings), pen, || Ok([next()?, next()?]), adjust)?;
                    if numbers.next().is_some() {
                        return Err(wrong("more").into());
                    }
                }
                _ => settings.follow(&commands)?,
            }
        }
        Ok(())
    }
}

impl Layers for Cli {
    fn len(&self) -> usize {
        self.layers.len()
    }

    fn read(&self, at: usize, pen: &mut Pen) -> Result<(), Cause> {
        let Layer { start, settings, .. } = self.layers[at];
        let end = self.layers.get(at + 1).map_or(self.end, |next| next.start);
        if !self.header.is_binary {
            return self.read_text(start..end, settings, pen);
        }
        let mut items = Items::new(self.bytes(start..end)?, self.header.form);
        while start + items.at < end {
            if let Item::Record(record) = items.command()? {
                self.draw((&record, settings), pen, || items.point(), |_, _| {})?;
            }
        }
        Ok(())
    }
}

impl Settings {
    fn follow(&mut self, command: &Commands<impl BufRead>) -> Result<(), Cause> {
        match command.word.as_str() {
            "POWER" => self.power_w = Some(command.number()?),
            "SPEED" => self.speed_mm_s = Some(command.number()?),
            "PARAM" if command.bytes().starts_with(b"laser_index") => {
                let text = String::from_utf8_lossy(command.bytes());
                let index: f64 =
                    number(text.rsplit(',').next().unwrap_or_default(), "laser_index")?;
                self.laser = (index as u32).saturating_sub(1);
            }
            _ => {}
        }
        Ok(())
    }
}
