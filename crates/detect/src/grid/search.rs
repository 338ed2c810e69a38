//! Searches the latest layers for discs and lines.
//!
//! A model stores the noise of each family of shapes, so the shapes are part of its format.

use std::sync::LazyLock;

use meltwatch_frames::Position;
use statrs::distribution::{ContinuousCDF, Normal};

use super::layer::{CELL_MM, CHANNELS, Channel, GridCell, LayerGrid, TILE};
use super::noise::GridNoise;

/// The numbers of layers that are added up.
const DEPTHS: [u32; 5] = [1, 2, 3, 4, DEEPEST];
/// The most of them.
pub const DEEPEST: u32 = 6;
const RADII_MM: [f32; 5] = [0.16, 0.32, 0.4, 0.56, 0.8];
/// A line's half length and half width, and the directions that are tried.
const LINE_MM: [f32; 2] = [0.95, 0.16];
const DIRECTIONS: usize = 8;
/// Each size of disc, and the lines.
pub(super) const FAMILIES: usize = RADII_MM.len() + 1;
/// The mean of fewer frames is far from normal.
const LEAST_FRAMES: f32 = 12.0;
/// The same for the score, which is skewed and which the frames of a window share.
const LEAST_SCORED_FRAMES: f32 = 100.0;
/// The cells around a tile that its shapes can reach, and the side of both together.
const MARGIN: i32 = 8;
const SIDE: i32 = TILE + 2 * MARGIN;
/// A layer with more is wrong all over, and the strongest say so.
const MOST_EXCURSIONS: usize = 256;

type Sums = [f32; CHANNELS + 1];

/// All within `radius_mm` of the line from `-half_mm` to `half_mm`.
pub(super) struct Shape {
    pub(super) family: usize,
    half_mm: [f32; 2],
    radius_mm: f32,
    pub(super) cells: Vec<[i32; 2]>,
    /// The same as steps in a tile with its margin.
    steps: Vec<isize>,
}

pub(super) static SHAPES: LazyLock<Vec<Shape>> = LazyLock::new(|| {
    let discs = RADII_MM.into_iter().enumerate().map(|(at, mm)| Shape::new(at, [0.0; 2], mm));
    let lines = (0..DIRECTIONS).map(|at| {
        let (sin, cos) = (std::f32::consts::PI * at as f32 / DIRECTIONS as f32).sin_cos();
        Shape::new(RADII_MM.len(), [cos, sin].map(|way| way * LINE_MM[0]), LINE_MM[1])
    });
    discs.chain(lines).collect()
});

impl Shape {
    fn new(family: usize, half_mm: [f32; 2], radius_mm: f32) -> Self {
        let ends =
            [-1.0, 1.0].map(|way| Position { x_mm: way * half_mm[0], y_mm: way * half_mm[1] });
        let all = (-MARGIN..=MARGIN).flat_map(|y| (-MARGIN..=MARGIN).map(move |x| [x, y]));
        let cells = Vec::from_iter(all.filter(|at| {
            let [x_mm, y_mm] = at.map(|at| at as f32 * CELL_MM);
            Position { x_mm, y_mm }.distance_to_line_mm(ends) <= radius_mm
        }));
        let steps = cells.iter().map(|[x, y]| (y * SIDE + x) as isize).collect();
        Self { family, half_mm, radius_mm, cells, steps }
    }

    /// The sums of the cells of `grid` under it, around the cell `centre`.
    fn sums_in(&self, grid: &LayerGrid, centre: &GridCell) -> Sums {
        let is_under = |cell: &&GridCell| {
            self.cells.contains(&[0, 1].map(|axis| cell.at[axis] - centre.at[axis]))
        };
        around(grid, centre.tile())
            .filter(is_under)
            .fold([0.0; 4], |sums, cell| add(sums, cell.sums))
    }
}

fn add(a: Sums, b: Sums) -> Sums {
    std::array::from_fn(|at| a[at] + b[at])
}

/// The cells in `tile` and in the eight beside it.
fn around(grid: &LayerGrid, [x, y]: [i32; 2]) -> impl Iterator<Item = &GridCell> {
    (0..9).flat_map(move |at| grid.tile([x + at % 3 - 1, y + at / 3 - 1]))
}

/// Shows `visit` each place in the last of `grids`, with each shape's number, each depth, and the mean
/// residuals and number of the frames there.
pub(super) fn each_mean(
    grids: &[&LayerGrid],
    mut visit: impl FnMut(&GridCell, usize, u32, [f32; CHANNELS], f32),
) {
    let Some(top) = grids.last() else { return };
    for cells in top.grid_cells().chunk_by(|a, b| a.tile() == b.tile()) {
        let (tile, mut dense) =
            (cells[0].tile(), vec![[0.0; CHANNELS + 1]; (SIDE * SIDE) as usize]);
        let place = |cell: &GridCell| {
            let [x, y] = [0, 1].map(|axis| cell.at[axis] - tile[axis] * TILE + MARGIN);
            ((0..SIDE).contains(&x) && (0..SIDE).contains(&y)).then_some((y * SIDE + x) as usize)
        };
        let mut rest = grids;
        for depth in DEPTHS {
            let deeper = rest.partition_point(|grid| top.layer() - grid.layer() >= depth);
            let (below, added) = rest.split_at(deeper);
            if added.is_empty() {
                continue;
            }
            rest = below;
            for cell in added.iter().flat_map(|grid| around(grid, tile)) {
                place(cell).inspect(|&at| dense[at] = add(dense[at], cell.sums));
            }
            // The smallest shape is three cells wide, so every second one is enough.
            for cell in cells.iter().filter(|cell| (cell.at[0] + cell.at[1]) % 2 == 0) {
                let centre = place(cell).unwrap_or_default();
                for (number, shape) in SHAPES.iter().enumerate() {
                    let under =
                        shape.steps.iter().map(|&step| dense[centre.wrapping_add_signed(step)]);
                    let [sums @ .., frames] = under.fold([0.0; CHANNELS + 1], add);
                    if frames >= LEAST_FRAMES {
                        visit(cell, number, depth, sums.map(|sum| sum / frames), frames);
                    }
                }
            }
        }
    }
}

/// When a mean is reported.
#[derive(Debug, Clone, Copy)]
pub struct SearchLimits {
    /// What chance may give in a square millimetre of one layer.
    pub false_per_mm2: f64,
    /// The least mean of each channel that is reported, however sure it is.
    pub least_means: [f32; CHANNELS],
}

/// A place whose mean residual is beyond chance.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Excursion {
    /// Its part.
    pub part: u32,
    /// The first and the last layer that show it.
    pub layers: [u32; 2],
    /// The ends of its middle line, which are one point for a disc.
    pub ends: [Position; 2],
    /// How far it reaches from that line.
    pub radius_mm: f32,
    /// The channel that shows it best.
    pub channel: Channel,
    /// Each channel's mean.
    pub means: [f32; CHANNELS],
    /// 1 at the limit.
    pub strength: f32,
}

/// The excursions that reach into the last of `grids`, strongest first. Their layers must not fall.
pub fn search(grids: &[&LayerGrid], noise: &GridNoise, limits: &SearchLimits) -> Vec<Excursion> {
    // Bonferroni's bound, as if no two tests shared a frame. Half of the cells are tried, in two tails.
    let tests_per_mm2 =
        (SHAPES.len() * DEPTHS.len() * CHANNELS) as f64 / f64::from(CELL_MM).powi(2);
    let chance = (limits.false_per_mm2 / tests_per_mm2).clamp(1e-300, 0.01);
    let limit = -Normal::standard().inverse_cdf(chance) as f32;

    let mut beyond = Vec::<(f32, GridCell, usize, u32, Channel)>::new();
    each_mean(grids, |cell, shape, depth, means, frames| {
        let variances = noise.variances(SHAPES[shape].family, frames);
        for (at, channel) in Channel::ALL.into_iter().enumerate() {
            let size = match channel {
                Channel::Score if frames < LEAST_SCORED_FRAMES => continue,
                Channel::Score => means[at],
                _ => means[at].abs(),
            };
            if size > limits.least_means[at] && size * size > limit * limit * variances[at] {
                let found = (size / (limit * variances[at].sqrt()), *cell, shape, depth, channel);
                // Of those around one cell that come in a row, only the strongest is kept.
                match beyond.last_mut().filter(|last| last.1.at == cell.at) {
                    Some(last) if last.0 >= found.0 => {}
                    Some(last) => *last = found,
                    None => beyond.push(found),
                }
            }
        }
    });
    beyond.sort_by(|a, b| b.0.total_cmp(&a.0));

    let mut found = Vec::<Excursion>::new();
    for (strength, cell, shape, depth, channel) in beyond {
        let (shape, Position { x_mm, y_mm }) = (&SHAPES[shape], cell.position());
        let ends = [-1.0, 1.0].map(|way| Position {
            x_mm: x_mm + way * shape.half_mm[0],
            y_mm: y_mm + way * shape.half_mm[1],
        });
        let is_explained = |known: &Excursion| {
            Position::gap_between_lines_mm(known.ends, ends)
                <= known.radius_mm + shape.radius_mm + CELL_MM
        };
        if found.len() == MOST_EXCURSIONS {
            break;
        } else if !found.iter().any(is_explained) {
            let (layers, means) = extent(grids, shape, &cell, depth, channel);
            found.push(Excursion {
                part: cell.part,
                layers,
                ends,
                radius_mm: shape.radius_mm,
                channel,
                means,
                strength,
            });
        }
    }
    found
}

/// The first and last of the layers within `depth` that show at least half of their mean, and the
/// means from one to the other.
fn extent(
    grids: &[&LayerGrid],
    shape: &Shape,
    centre: &GridCell,
    depth: u32,
    channel: Channel,
) -> ([u32; 2], [f32; CHANNELS]) {
    let top = grids[grids.len() - 1].layer();
    let within = grids.iter().filter(|grid| top - grid.layer() < depth);
    let each = Vec::from_iter(within.map(|grid| (grid.layer(), shape.sums_in(grid, centre))));
    let means = |layers: &[(u32, Sums)]| {
        let [sums @ .., frames] = layers.iter().map(|layer| layer.1).fold([0.0; CHANNELS + 1], add);
        sums.map(|sum| sum / frames)
    };
    let overall = means(&each)[channel as usize];
    let shows = |layer: &(u32, Sums)| means(&[*layer])[channel as usize] / overall >= 0.5;
    let (first, last) = (each.iter().position(shows), each.iter().rposition(shows));
    let showing = &each[first.unwrap_or(0)..=last.unwrap_or(each.len() - 1)];
    ([showing[0].0, showing[showing.len() - 1].0], means(showing))
}
