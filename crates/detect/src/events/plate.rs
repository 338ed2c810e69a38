//! Finds the parts on a plate from the places where the laser has melted.

use std::collections::HashMap;

use meltwatch_frames::Position;

use crate::{Interval, PartCounts};

/// The side of a cell. Places in neighbouring cells are of one part, so parts must lie two cells
/// apart to be sure to be told apart.
const CELL_MM: f32 = 0.5;
/// Cells for a plate of 500 mm, melted all over. A stream that names more gets no further parts.
const MOST_CELLS: usize = 1_000_000;
/// Cells are filled in along a track, up to this many between two frames.
const LONGEST_STEP: f32 = 4.0;

/// A camera's latest place, with its cell and its part.
pub(super) type LatestPlace = Option<(Position, [i32; 2], u32)>;

/// The parts that a build has shown so far, numbered from 1 in the order of their first frames.
#[derive(Debug, Clone, Default)]
pub struct PartMap {
    cells: HashMap<[i32; 2], u32>,
    /// For each part, the earlier one that it has grown into, or its own number.
    joined: Vec<u32>,
    pub(super) latest: LatestPlace,
    /// The parts from before a restart, whose cells are lost, with their bounds, smallest first.
    earlier: Vec<(u32, [Interval; 2])>,
    /// The numbers up to this one were given before that restart.
    last_earlier: u32,
}

impl PartMap {
    /// Makes places within the bounds of these `parts` get their numbers again. `None` if those are no
    /// numbers that a map gives.
    pub(crate) fn resume(&mut self, parts: &[PartCounts]) -> Option<()> {
        for PartCounts { part, former_numbers, x_mm, y_mm, .. } in parts {
            for &number in former_numbers.iter().chain([part]) {
                if *part == 0 || number < *part || number as usize > MOST_CELLS {
                    return None;
                }
                self.joined.extend(self.joined.len() as u32 + 1..=number);
                self.last_earlier = self.last_earlier.max(number);
                let joined = &mut self.joined[number as usize - 1];
                *joined = (*joined).min(*part);
            }
            self.earlier.extend(x_mm.zip(*y_mm).map(|(x, y)| (*part, [x, y])));
        }
        let area = |[x, y]: &[Interval; 2]| (x.most - x.least) * (y.most - y.least);
        self.earlier.sort_by(|a, b| area(&a.1).total_cmp(&area(&b.1)));
        Some(())
    }

    /// Each number that has grown into another, with that one.
    pub(super) fn joined(&self) -> impl Iterator<Item = (u32, u32)> {
        (1..=self.joined.len() as u32).map(|it| (it, self.root(it))).filter(|(it, root)| it != root)
    }

    /// Adds a lit frame's place, and gives its part. `follows` says that the frame before it was
    /// of the same track.
    pub fn add(&mut self, at: Position, follows: bool) -> Option<u32> {
        let cell = cell_of(at)?;
        let part = match self.latest {
            Some((_, latest, part)) if latest == cell => part,
            Some((from, ..)) if follows => {
                let (x, y) = (at.x_mm - from.x_mm, at.y_mm - from.y_mm);
                let steps = (x.abs().max(y.abs()) / CELL_MM).ceil();
                for step in (1..steps as u32).take_while(|_| steps <= LONGEST_STEP) {
                    let share = step as f32 / steps;
                    self.fill(cell_of(Position {
                        x_mm: from.x_mm + share * x,
                        y_mm: from.y_mm + share * y,
                    })?);
                }
                self.fill(cell)?
            }
            _ => self.fill(cell)?,
        };
        self.latest = Some((at, cell, part));
        Some(self.root(part))
    }

    /// The part at a place that was added, now that all are.
    pub fn part_at(&self, at: Position) -> Option<u32> {
        self.cells.get(&cell_of(at)?).map(|&part| self.root(part))
    }

    /// The part that `part` has grown into.
    pub fn root(&self, mut part: u32) -> u32 {
        while let Some(&earlier) = self.joined.get(part as usize - 1).filter(|&&to| to != part) {
            part = earlier;
        }
        part
    }

    /// Marks a cell as melted, and joins the parts that it touches.
    fn fill(&mut self, [x, y]: [i32; 2]) -> Option<u32> {
        if let Some(&part) = self.cells.get(&[x, y]) {
            return Some(part);
        } else if self.cells.len() >= MOST_CELLS {
            return None;
        }
        let around = (-1..=1).flat_map(|dx| (-1..=1).map(move |dy| [x + dx, y + dy]));
        let mut touched: Vec<_> =
            around.filter_map(|cell| self.cells.get(&cell)).map(|&part| self.root(part)).collect();
        if touched.iter().all(|&part| part > self.last_earlier) {
            touched.extend(self.earlier_at([x, y]));
        }
        let part = touched.iter().copied().min().unwrap_or_else(|| {
            self.joined.push(self.joined.len() as u32 + 1);
            self.joined.len() as u32
        });
        touched.into_iter().for_each(|other| self.joined[other as usize - 1] = part);
        self.cells.insert([x, y], part);
        Some(part)
    }

    fn earlier_at(&self, cell: [i32; 2]) -> Option<u32> {
        let holds = |(bounds, cell): (&Interval, i32)| {
            ((bounds.least / CELL_MM).floor()..=bounds.most / CELL_MM).contains(&(cell as f32))
        };
        let (part, _) =
            self.earlier.iter().find(|(_, bounds)| bounds.iter().zip(cell).all(holds))?;
        Some(self.root(*part))
    }
}

fn cell_of(at: Position) -> Option<[i32; 2]> {
    (at.x_mm.abs() + at.y_mm.abs() < 1e6)
        .then(|| [at.x_mm, at.y_mm].map(|mm| (mm / CELL_MM).floor() as i32))
}
