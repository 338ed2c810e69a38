//! Searches the latest layers for discs and lines.

use meltwatch_frames::Position;
use statrs::distribution::{ContinuousCDF, Normal};

use super::layer::{CELL_MM, CHANNELS, Channel, GridCell, LayerGrid};
use super::noise::GridNoise;
use super::shapes::{DEPTHS, SHAPES, Shape, Sums, add, each_mean};

/// The mean score of fewer frames is far from normal: it is skewed, and the frames of a window share it.
const LEAST_SCORED_FRAMES: f32 = 100.0;
/// A layer with more is wrong all over, and the strongest say so.
const MOST_EXCURSIONS: usize = 256;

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
