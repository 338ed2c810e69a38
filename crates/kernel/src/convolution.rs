//! Convolution as a register-tiled matrix product, with vectors running across output channels.

use std::array;

use pulp::{Simd, WithSimd};

use crate::layout::{Aligned, Grid, vectors, vectors_mut};
use crate::stencil::{Site, Slide, Stencil};
use crate::{Isa, Shape};

/// Names one weight of a convolution.
#[derive(Clone, Copy)]
pub(crate) struct Tap {
    pub(crate) y: usize,
    pub(crate) x: usize,
    pub(crate) input: usize,
    pub(crate) output: usize,
}

/// What becomes of a convolution's sums.
#[derive(Debug)]
pub(crate) enum Finish {
    /// They are added to this bias.
    Bias(Aligned),
    /// They are added to this bias, and a ReLU follows.
    Rectify(Aligned),
    /// They are added to what the output holds.
    Accumulate,
}

/// A convolution whose weights are packed for one instruction set.
#[derive(Debug)]
pub(crate) struct Convolution {
    isa: Isa,
    input: Grid,
    output: Grid,
    stencils: Vec<Stencil>,
    /// Panels of `width` vectors of output channels, each with one row for every tap and input
    /// channel, so that a tile reads its weights in one sweep.
    panels: Aligned,
    width: usize,
    finish: Finish,
}

impl Convolution {
    /// Packs `weight`, which is asked for every output channel below `output.stride`.
    pub(crate) fn new(
        isa: Isa,
        slide: Slide,
        [input, output]: [Grid; 2],
        images: usize,
        weight: impl Fn(Tap) -> f32,
        finish: Finish,
    ) -> Self {
        let lanes = isa.lanes();
        let fits = |width: &usize| output.stride.is_multiple_of(width * lanes);
        let width = [4, 2].into_iter().find(fits).unwrap_or(1);
        let (rows, columns) = (slide.kernel.pow(2) * input.channels, width * lanes);
        let panels = Aligned::from_fn(rows * output.stride, |at| {
            let (panel, row) = (at / columns / rows, at / columns % rows);
            let tap = row / input.channels;
            weight(Tap {
                y: tap / slide.kernel,
                x: tap % slide.kernel,
                input: row % input.channels,
                output: panel * columns + at % columns,
            })
        });
        let stencils = Stencil::cover(slide, input, output, images);
        Self { isa, input, output, stencils, panels, width, finish }
    }

    /// A matrix product: each image is one pixel of `channels`, which lie `stride` values apart.
    /// `weight` is asked for an input and one of the `outputs`.
    pub(crate) fn dense(
        isa: Isa,
        [channels, stride]: [usize; 2],
        outputs: usize,
        images: usize,
        weight: impl Fn(usize, usize) -> f32,
        finish: Finish,
    ) -> Self {
        let slide = Slide { kernel: 1, stride: 1, padding: 0, transposed: false };
        let grids = [
            Grid { side: 1, channels, stride },
            Grid::padded(Shape { side: 1, channels: outputs }),
        ];
        let weight =
            |tap: Tap| if tap.output < outputs { weight(tap.input, tap.output) } else { 0.0 };
        Self::new(isa, slide, grids, images, weight, finish)
    }

    pub(crate) fn output(&self) -> Grid {
        self.output
    }

    /// Convolves every image in `input`.
    pub(crate) fn apply(&self, input: &[f32], output: &mut [f32]) {
        self.isa.run(Pass { convolution: self, input, output });
    }
}

struct Pass<'a> {
    convolution: &'a Convolution,
    input: &'a [f32],
    output: &'a mut [f32],
}

impl WithSimd for Pass<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        // The registers must hold a tile's sums, one input for each of its sites and one weight.
        // A larger tile spills, and runs at half the speed.
        match (self.convolution.width, S::REGISTER_COUNT >= 32) {
            (4, true) => self.panels::<S, 6, 4>(simd),
            (4, false) => self.panels::<S, 3, 4>(simd),
            (2, true) => self.panels::<S, 8, 2>(simd),
            (2, false) => self.panels::<S, 5, 2>(simd),
            _ => self.panels::<S, 10, 1>(simd),
        }
    }
}

impl Pass<'_> {
    #[inline(always)]
    fn panels<S: Simd, const SITES: usize, const WIDTH: usize>(&mut self, simd: S) {
        let convolution = self.convolution;
        let images = self.input.len() / convolution.input.len();
        let (rows, _) = vectors::<S>(&convolution.panels).as_chunks::<WIDTH>();
        let count = convolution.output.stride / (WIDTH * S::F32_LANES);
        for (index, panel) in rows.chunks_exact(rows.len() / count).enumerate() {
            let column = index * WIDTH;
            for stencil in &convolution.stencils {
                let sites = stencil.sites(images);
                let sites = self.tiles::<S, SITES, WIDTH>(simd, stencil, sites, panel, column);
                let sites = self.tiles::<S, 4, WIDTH>(simd, stencil, sites, panel, column);
                let sites = self.tiles::<S, 2, WIDTH>(simd, stencil, sites, panel, column);
                self.tiles::<S, 1, WIDTH>(simd, stencil, sites, panel, column);
            }
        }
    }

    /// Computes `SITES` pixels at a time and returns the sites left over.
    ///
    /// A pixel's terms are added in the same order in a tile of any size, so a window's result
    /// does not depend on the windows beside it.
    #[inline(always)]
    fn tiles<'s, S: Simd, const SITES: usize, const WIDTH: usize>(
        &mut self,
        simd: S,
        stencil: &Stencil,
        sites: &'s [Site],
        panel: &[[S::f32s; WIDTH]],
        column: usize,
    ) -> &'s [Site] {
        let finish = &self.convolution.finish;
        let (input, output) = (self.input, vectors_mut::<S>(self.output));
        let zero = simd.splat_f32s(0.0);
        let (tiles, rest) = sites.as_chunks::<SITES>();
        for tile in tiles {
            let mut sums = [[zero; WIDTH]; SITES];
            for (sum, site) in sums.iter_mut().zip(tile) {
                sum.copy_from_slice(match finish {
                    Finish::Bias(bias) | Finish::Rectify(bias) => {
                        &vectors::<S>(bias)[column..][..WIDTH]
                    }
                    Finish::Accumulate => &output[site.output / S::F32_LANES + column..][..WIDTH],
                });
            }
            // Slices of one length share their bounds checks.
            let inputs: [_; SITES] = array::from_fn(
                #[inline(always)]
                |site| &input[tile[site].input..][..stencil.reach],
            );
            for run in &stencil.runs {
                for (at, row) in (run.input..stencil.reach).zip(&panel[run.row..][..run.len]) {
                    let mut values = [zero; SITES];
                    for site in 0..SITES {
                        values[site] = simd.splat_f32s(inputs[site][at]);
                    }
                    for (vector, &weight) in row.iter().enumerate() {
                        for site in 0..SITES {
                            sums[site][vector] =
                                simd.mul_add_e_f32s(values[site], weight, sums[site][vector]);
                        }
                    }
                }
            }
            for (mut sum, site) in sums.into_iter().zip(tile) {
                if let Finish::Rectify(_) = finish {
                    for value in &mut sum {
                        *value = simd.max_f32s(*value, zero);
                    }
                }
                output[site.output / S::F32_LANES + column..][..WIDTH].copy_from_slice(&sum);
            }
        }
        rest
    }
}
