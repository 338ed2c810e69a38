//! Minima and boundaries of functions that have no derivative at hand.

/// `count` evenly spaced values that include both ends.
pub(crate) fn spaced(low: f64, high: f64, count: usize) -> impl Iterator<Item = f64> + Clone {
    let last = count.saturating_sub(1).max(1) as f64;
    (0..count).map(move |at| at as f64 / last).map(move |at| low * (1.0 - at) + high * at)
}

/// The first of the items that cost least, with its cost.
pub(crate) fn cheapest<T>(
    items: impl IntoIterator<Item = T>,
    mut cost: impl FnMut(&T) -> f64,
) -> Option<(T, f64)> {
    let priced = items.into_iter().map(|item| (cost(&item), item));
    let priced = priced.filter(|(cost, _)| !cost.is_nan());
    priced.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(cost, item)| (item, cost))
}

/// Where `cost` is least: the best point of a rising `grid`, refined by golden section.
pub(crate) fn minimum(grid: &[f64], cost: impl Fn(f64) -> f64) -> f64 {
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let (best, least) = cheapest(0..grid.len(), |&at| cost(grid[at])).unwrap_or((0, f64::NAN));
    let (mut far, mut near) = (grid[best.saturating_sub(1)], grid[(best + 1).min(grid.len() - 1)]);
    let mut inner = far + GOLDEN * (near - far);
    let mut inner_cost = cost(inner);
    for _ in 0..32 {
        let probe = near + GOLDEN * (far - near);
        let probe_cost = cost(probe);
        if probe_cost < inner_cost {
            (near, inner, inner_cost) = (inner, probe, probe_cost);
        } else {
            (far, near) = (near, probe);
        }
    }
    if inner_cost < least { inner } else { grid[best] }
}

/// The last point that `holds` on the way from `inside`, where it does, to `outside`.
pub(crate) fn boundary(mut inside: f64, mut outside: f64, holds: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..20 {
        let middle = inside.midpoint(outside);
        *(if holds(middle) { &mut inside } else { &mut outside }) = middle;
    }
    inside
}

/// Where `cost` is least in the cube −1…1: Nelder and Mead's search, from the best of many points.
pub(crate) fn minimum_in_cube(dimensions: usize, cost: impl Fn(&[f64]) -> f64) -> Vec<f64> {
    // The search runs over angles, whose sines cannot leave the cube and reach its faces smoothly.
    let sines = |angles: &[f64]| Vec::from_iter(angles.iter().map(|angle| angle.sin()));
    let cost = |angles: &[f64]| cost(&sines(angles));
    let corners = (0..1_usize << dimensions).map(|corner| {
        Vec::from_iter((0..dimensions).map(|axis| (corner >> axis & 1) as f64 * 2.0 - 1.0))
    });
    let scattered = (1..=200 * dimensions).map(|index| halton(index, dimensions));
    let starts = corners.chain(scattered).map(|at| Vec::from_iter(at.iter().map(|x| x.asin())));
    let mut starts: Vec<_> = starts.map(|start| (cost(&start), start)).collect();
    starts.sort_by(|a, b| a.0.total_cmp(&b.0));
    // A simplex collapses on a ridge, and a fresh one carries on along it.
    let ends = starts.into_iter().take(12).map(|(_, start)| {
        [0.3, 0.1, 0.01].into_iter().fold(start, |start, size| nelder_mead(start, size, &cost))
    });
    cheapest(ends, |end| cost(end)).map_or(vec![0.0; dimensions], |(end, _)| sines(&end))
}

/// A point of Halton's sequence, which fills the cube −1…1 evenly, in up to eight dimensions.
fn halton(index: usize, dimensions: usize) -> Vec<f64> {
    let mirrored = |base: &usize| {
        let (mut rest, mut place, mut sum) = (index, 1.0, 0.0);
        while rest > 0 {
            place /= *base as f64;
            sum += place * (rest % base) as f64;
            rest /= base;
        }
        2.0 * sum - 1.0
    };
    [2, 3, 5, 7, 11, 13, 17, 19][..dimensions].iter().map(mirrored).collect()
}

fn nelder_mead(start: Vec<f64>, size: f64, cost: &impl Fn(&[f64]) -> f64) -> Vec<f64> {
    let last = start.len();
    let priced = |point: Vec<f64>| (cost(&point), point);
    let between = |from: &[f64], to: &[f64], share: f64| {
        priced(from.iter().zip(to).map(|(from, to)| from + share * (to - from)).collect())
    };
    let vertex = |axis| (0..last).map(|at| start[at] + size * f64::from(at == axis)).collect();
    let mut simplex: Vec<_> = (0..=last).map(|axis| priced(vertex(axis))).collect();
    for _ in 0..100 * last {
        simplex.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (best, worst) = (&simplex[0], &simplex[last]);
        if worst.0 - best.0 <= 1e-12 * best.0.abs() {
            break;
        }
        let total = |axis: usize| simplex[..last].iter().map(|(_, at)| at[axis]).sum::<f64>();
        let centre: Vec<_> = (0..last).map(|axis| total(axis) / last as f64).collect();
        let reflected = between(&centre, &worst.1, -1.0);
        let other = between(&centre, &worst.1, if reflected.0 < best.0 { -2.0 } else { 0.5 });
        if reflected.0 < simplex[last - 1].0 && reflected.0 <= other.0 {
            simplex[last] = reflected;
        } else if other.0 < worst.0 {
            simplex[last] = other;
        } else {
            simplex = simplex.iter().map(|(_, at)| between(&best.1, at, 0.5)).collect();
        }
    }
    cheapest(simplex, |vertex| vertex.0).map_or(start, |((_, point), _)| point)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_minimum_is_found_between_grid_points_and_at_the_ends() {
        for (lowest, expected) in [(2.34, 2.34), (0.2, 0.2), (-3.0, 0.0), (9.0, 5.0)] {
            let found = minimum(&Vec::from_iter(spaced(0.0, 5.0, 6)), |x| (x - lowest).powi(2));
            assert!((found - expected).abs() < 1e-5, "{found} for {lowest}");
        }
    }

    #[test]
    fn the_search_follows_a_sharp_ridge_to_a_face_of_the_cube() {
        let found = minimum_in_cube(3, |x| {
            10.0 * (x[1] - 0.5 * x[0] * x[0]).abs() - x[0] + (x[2] - 0.3).powi(2)
        });
        let near = found.iter().zip([1.0, 0.5, 0.3]).all(|(x, best)| (x - best).abs() < 1e-2);
        assert!(near, "{found:?}");
    }
}
