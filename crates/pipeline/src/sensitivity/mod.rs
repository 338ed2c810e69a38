//! Measures how small a flaw is found, by planting flaws in the frames of a sound build.

mod planting;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use meltwatch_alarms::{Indication, Policy};
use meltwatch_builds::Build;
use meltwatch_detect::internal::{CELL_MM, GridCell};
use meltwatch_detect::{Engine, Model};
use meltwatch_frames::{Frame, Position};
use meltwatch_report::{FlawClass, Sensitivity};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use self::planting::scale_pool;
use crate::{Observer, Pipeline, PipelineError, Summary, Update};

/// Only the first so many layers are used, since they are scored again and again.
const MOST_LAYERS: usize = 24;
/// The least and the greatest change of area that is planted, as a logarithm.
const CHANGES: [f32; 2] = [0.04, 1.0];
/// The same for most flaws, as shares of a first estimate of a90.
const AROUND_A90: [f32; 2] = [0.6, 1.7];
/// Flaws lie this far apart, or so many layers, so that none helps to find another.
const APART: (f32, u32) = (2.0, 3);
/// An indication finds a flaw if they share a layer and its centre lies this near.
const FOUND_WITHIN_MM: f32 = 0.5;
/// The places that are tried for a flaw before it waits for the next scoring.
const ATTEMPTS: usize = 200;

/// The flaws that [`measure_sensitivity`] plants. Each is a disc through some layers.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct SensitivityOptions {
    /// Their diameters.
    pub widths_mm: Vec<f32>,
    /// Their numbers of layers.
    pub depths: Vec<u32>,
    /// The flaws of each width and depth. MIL-HDBK-1823A asks for at least 60.
    pub trials: usize,
    /// Picks their places.
    pub seed: u64,
}

impl Default for SensitivityOptions {
    fn default() -> Self {
        Self { widths_mm: vec![0.4, 0.8], depths: vec![1, 4], trials: 90, seed: 0 }
    }
}

#[derive(Debug, Clone, Copy)]
struct Flaw {
    class: usize,
    /// The logarithm of the pool's area there, over what it was.
    change: f32,
    radius_mm: f32,
    layers: [u32; 2],
    centre: Position,
}

impl Flaw {
    fn is_near(&self, at: Position, layers: [u32; 2], (mm, more_layers): (f32, u32)) -> bool {
        layers[0] <= self.layers[1].saturating_add(more_layers)
            && self.layers[0] <= layers[1].saturating_add(more_layers)
            && at.distance_to_line_mm([self.centre; 2]) <= self.radius_mm + mm
    }

    fn is_found_by(&self, found: &Indication) -> bool {
        found.position.is_some_and(|at| {
            self.is_near(at, [found.first_layer, found.last_layer], (FOUND_WITHIN_MM, 0))
        })
    }
}

/// Plants flaws in `build`, scores it, and does so again until all have been tried. `progress` is told
/// how many more have.
pub fn measure_sensitivity(
    build: &Build,
    (model, engine): (&Arc<Model>, &Arc<dyn Engine>),
    policy: &Policy,
    options: &SensitivityOptions,
    progress: &dyn Fn(u64),
) -> Result<Sensitivity, PipelineError> {
    let score = |flaws: &[Flaw],
                 take: &mut (dyn FnMut(Update) + Send)|
     -> Result<Summary, PipelineError> {
        let plant = |frame: Frame| {
            let layers = [frame.info.layer; 2];
            match flaws.iter().find(|flaw| {
                frame.info.position.is_some_and(|at| flaw.is_near(at, layers, (0.0, 0)))
            }) {
                Some(flaw) => scale_pool(frame, &model.preparation().optics, flaw.change.exp()),
                None => frame,
            }
        };
        let observer =
            Observer { alter: Some(&plant), most_layers: Some(MOST_LAYERS), ..Observer::default() };
        let mut pipeline = Pipeline::new(Arc::clone(model), Arc::clone(engine), policy);
        pipeline.score(build, observer, |update| {
            take(update);
            Ok(())
        })
    };
    let mut melted = Melted::default();
    let sound = score(&[], &mut |update| {
        if let Update::Grid(grid) = update {
            melted.places.extend(grid.grid_cells().iter().map(|cell| (grid.layer(), *cell)));
            melted
                .cells
                .entry(grid.layer())
                .or_default()
                .extend(grid.grid_cells().iter().map(|cell| cell.at));
        }
    })?;
    melted.known = sound.indications().copied().collect();

    let shapes = options
        .widths_mm
        .iter()
        .flat_map(|&mm| options.depths.iter().map(move |&depth| (mm, depth.max(1))));
    let (shapes, mut trials) = (Vec::from_iter(shapes), BTreeMap::<_, Vec<_>>::new());
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(options.seed);
    // A third of the flaws find about where detection sets in. The others are spent there.
    for count in [options.trials / 3, options.trials - options.trials / 3] {
        let range = |class: usize| {
            let so_far = FlawClass::new(0.0, 0, trials.get(&class).cloned().unwrap_or_default());
            let near = |a90: f64| {
                AROUND_A90.map(|share| (share * a90.ln_1p() as f32).clamp(CHANGES[0], CHANGES[1]))
            };
            so_far.a90.map(near).filter(|[least, most]| least < most).unwrap_or(CHANGES)
        };
        let ranges = Vec::from_iter((0..shapes.len()).map(range).enumerate());
        let each = (0..count).flat_map(|trial| {
            ranges.iter().map(move |&(class, it)| (class, change(trial, count, it)))
        });
        let mut waiting = Vec::from_iter(each);
        loop {
            let mut flaws = Vec::new();
            waiting.retain(|&(class, change)| {
                let place = |_| melted.place(shapes[class], &flaws, &mut rng);
                let placed = (0..ATTEMPTS)
                    .find_map(place)
                    .map(|flaw| flaws.push(Flaw { class, change, ..flaw }));
                placed.is_none()
            });
            if flaws.is_empty() {
                break;
            }
            let summary = score(&flaws, &mut |_| {})?;
            for flaw in &flaws {
                let is_found = summary.indications().any(|found| flaw.is_found_by(found));
                trials.entry(flaw.class).or_default().push((flaw.change.into(), is_found));
            }
            progress(flaws.len() as u64);
        }
    }
    if trials.is_empty() {
        let cause = "has no place for such flaws: it needs scan positions, and parts as wide as the flaws in as many layers in a row";
        return Err(PipelineError::Frames(format!("{} {cause}", build.name())));
    }
    let class = |(number, &(width_mm, depth)): (usize, &(f32, u32))| {
        FlawClass::new(width_mm, depth, trials.remove(&number).unwrap_or_default())
    };
    let classes = shapes.iter().enumerate().map(class).collect();
    Ok(Sensitivity::new(
        build.name(),
        model.description(),
        classes,
        melted.known.len(),
        sound.notes,
    ))
}

/// That of one `trial` in `count`: larger and smaller pools in turn, at even steps in the logarithm.
fn change(trial: usize, count: usize, [least, most]: [f32; 2]) -> f32 {
    let way = if trial.is_multiple_of(2) { 1.0 } else { -1.0 };
    way * least * (most / least).powf((trial as f32 + 0.5) / count as f32)
}

/// Where the sound build has judged frames.
#[derive(Default)]
struct Melted {
    places: Vec<(u32, GridCell)>,
    cells: BTreeMap<u32, HashSet<[i32; 2]>>,
    /// What is found without any planted flaw.
    known: Vec<Indication>,
}

impl Melted {
    /// A flaw at a random place, if it lies within a part there and away from the `others`.
    fn place(
        &self,
        (width_mm, depth): (f32, u32),
        others: &[Flaw],
        rng: &mut impl Rng,
    ) -> Option<Flaw> {
        let &(first, cell) = self.places.get(rng.gen_range(0..self.places.len().max(1)))?;
        let (layers, mut centre) = ([first, first.checked_add(depth - 1)?], cell.position());
        centre.x_mm += CELL_MM * rng.gen_range(-0.5..0.5);
        centre.y_mm += CELL_MM * rng.gen_range(-0.5..0.5);
        let flaw = Flaw { class: 0, change: 0.0, radius_mm: 0.5 * width_mm, layers, centre };
        // A slow camera leaves cells empty, so one of four is enough.
        let reach = (flaw.radius_mm / CELL_MM).min(1e6) as i32;
        let is_within = |layer| {
            let Some(cells) = self.cells.get(&layer) else { return false };
            [[1, 1], [1, -1], [-1, 1], [-1, -1]].iter().all(|[right, up]| {
                (0..4).any(|at| {
                    cells.contains(&[
                        cell.at[0] + right * (reach + at % 2),
                        cell.at[1] + up * (reach + at / 2),
                    ])
                })
            })
        };
        let is_crowded = others
            .iter()
            .any(|other| other.is_near(centre, layers, (APART.0 + flaw.radius_mm, APART.1)))
            || self.known.iter().any(|found| {
                found.position.is_some_and(|at| {
                    flaw.is_near(at, [found.first_layer, found.last_layer], APART)
                })
            });
        (!is_crowded && (layers[0]..=layers[1]).all(is_within)).then_some(flaw)
    }
}
