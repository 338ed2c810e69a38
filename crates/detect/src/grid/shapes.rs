//! The discs and lines under which residuals are averaged.
//!
//! A model stores the noise of each family of shapes, so the shapes are part of its format.

use std::sync::LazyLock;

use meltwatch_frames::Position;

use super::layer::{CELL_MM, CHANNELS, GridCell, LayerGrid, TILE};

/// The numbers of layers that are added up.
pub(super) const DEPTHS: [u32; 5] = [1, 2, 3, 4, DEEPEST];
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
/// The cells around a tile that its shapes can reach, and the side of both together.
const MARGIN: i32 = 8;
const SIDE: i32 = TILE + 2 * MARGIN;

pub(super) type Sums = [f32; CHANNELS + 1];

/// All within `radius_mm` of the line from `-half_mm` to `half_mm`.
pub(super) struct Shape {
    pub(super) family: usize,
    pub(super) half_mm: [f32; 2],
    pub(super) radius_mm: f32,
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

    /// The sums of the cells of a `tile` with its margin under it, around the place `centre`.
    fn sums_at(&self, tile: &[Sums], centre: usize) -> Sums {
        let under = |step: &isize| tile[centre.wrapping_add_signed(*step)];
        // Four at a time, since each addition to the total waits for the one before.
        let (fours, rest) = self.steps.as_chunks();
        let fours =
            fours.iter().map(|[a, b, c, d]| add(add(under(a), under(b)), add(under(c), under(d))));
        fours.chain(rest.iter().map(under)).fold([0.0; CHANNELS + 1], add)
    }

    /// The sums of the cells of `grid` under it, around the cell `centre`.
    pub(super) fn sums_in(&self, grid: &LayerGrid, centre: &GridCell) -> Sums {
        let is_under = |cell: &&GridCell| {
            self.cells.contains(&[0, 1].map(|axis| cell.at[axis] - centre.at[axis]))
        };
        around(grid, centre.tile())
            .filter(is_under)
            .fold([0.0; 4], |sums, cell| add(sums, cell.sums))
    }
}

pub(super) fn add(a: Sums, b: Sums) -> Sums {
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
                    let [sums @ .., frames] = shape.sums_at(&dense, centre);
                    if frames >= LEAST_FRAMES {
                        visit(cell, number, depth, sums.map(|sum| sum / frames), frames);
                    }
                }
            }
        }
    }
}
