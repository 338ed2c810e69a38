//! Which inputs and weights each output pixel of a convolution reads.
//!
//! Working this out once leaves the inner loops without a test for borders, and no product with
//! padding is ever formed.

use std::collections::BTreeMap;

use crate::Filter;
use crate::layout::Grid;

/// How a kernel slides along one axis.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Slide {
    pub(crate) kernel: usize,
    pub(crate) stride: usize,
    pub(crate) padding: usize,
    pub(crate) transposed: bool,
}

impl Slide {
    pub(crate) fn new(filter: Filter, transposed: bool) -> Self {
        Self { kernel: filter.kernel, stride: filter.stride, padding: filter.padding(), transposed }
    }

    /// The (input, kernel) coordinates that feed `output`, by rising input.
    fn taps(self, output: usize, input_side: usize) -> Vec<(usize, usize)> {
        let tap = |input: usize| match self.transposed {
            false => (input + self.padding).checked_sub(output * self.stride),
            true => (output + self.padding).checked_sub(input * self.stride),
        };
        (0..input_side)
            .filter_map(|input| Some((input, tap(input).filter(|&k| k < self.kernel)?)))
            .collect()
    }
}

/// Consecutive inputs that meet consecutive rows of weights.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Run {
    /// Counted from the site's first input.
    pub(crate) input: usize,
    /// Weight rows run by kernel row, kernel column, then input channel.
    pub(crate) row: usize,
    pub(crate) len: usize,
}

/// Where one output pixel reads and writes.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Site {
    pub(crate) input: usize,
    pub(crate) output: usize,
}

/// Output pixels that use the same weights, and so can share each load of them.
#[derive(Debug)]
pub(crate) struct Stencil {
    pub(crate) runs: Vec<Run>,
    /// Values from a site's first input to the end of its last run.
    pub(crate) reach: usize,
    sites: Vec<Site>,
    sites_per_image: usize,
}

impl Stencil {
    /// The stencils that together cover up to `images` output images.
    pub(crate) fn cover(slide: Slide, input: Grid, output: Grid, images: usize) -> Vec<Self> {
        let taps: Vec<_> = (0..output.side).map(|at| slide.taps(at, input.side)).collect();
        let mut groups = BTreeMap::<Vec<Run>, Vec<Site>>::new();
        for (y, rows) in taps.iter().enumerate() {
            for (x, columns) in taps.iter().enumerate() {
                let first = input.offset(rows[0].0, columns[0].0);
                let mut runs: Vec<Run> = Vec::new();
                for &(input_y, kernel_y) in rows {
                    for &(input_x, kernel_x) in columns {
                        let at = input.offset(input_y, input_x) - first;
                        let row = (kernel_y * slide.kernel + kernel_x) * input.channels;
                        match runs.last_mut() {
                            Some(run) if (run.input + run.len, run.row + run.len) == (at, row) => {
                                run.len += input.channels;
                            }
                            _ => runs.push(Run { input: at, row, len: input.channels }),
                        }
                    }
                }
                let site = Site { input: first, output: output.offset(y, x) };
                groups.entry(runs).or_default().push(site);
            }
        }
        let stencil = |(runs, sites): (Vec<Run>, Vec<Site>)| {
            let of_image = |image: usize| {
                sites.iter().map(move |site| Site {
                    input: site.input + image * input.len(),
                    output: site.output + image * output.len(),
                })
            };
            Self {
                reach: runs.last().map_or(0, |run| run.input + run.len),
                runs,
                sites_per_image: sites.len(),
                sites: (0..images).flat_map(of_image).collect(),
            }
        };
        groups.into_iter().map(stencil).collect()
    }

    /// The sites in the first `images` images.
    #[inline(always)]
    pub(crate) fn sites(&self, images: usize) -> &[Site] {
        &self.sites[..images * self.sites_per_image]
    }
}
