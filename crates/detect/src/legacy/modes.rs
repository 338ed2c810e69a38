//! The modes that describe a pool's shape.

use meltwatch_spc::Hotelling;

/// Modes of shape that are followed.
pub(super) const MODES: usize = 8;

/// The modes of each of `count` square `pictures`, which are taken at half their resolution.
pub(super) fn modes_of(shapes: &Hotelling, pictures: &[u8], count: usize) -> Vec<[f32; MODES]> {
    let side = (pictures.len() / count).isqrt();
    let mut halved = vec![0.0; (side / 2).pow(2)];
    let of_picture = |picture: &[u8]| {
        for (rows, sums) in picture.chunks_exact(2 * side).zip(halved.chunks_exact_mut(side / 2)) {
            let pairs = rows[..side].as_chunks().0.iter().zip(rows[side..].as_chunks().0);
            for (sum, (&[a, b], &[c, d])) in sums.iter_mut().zip(pairs) {
                *sum = f32::from([a, b, c, d].map(u16::from).iter().sum::<u16>());
            }
        }
        let mut modes = [0.0; MODES];
        modes.iter_mut().zip(shapes.whiten(&halved)).for_each(|(mode, value)| *mode = value);
        modes
    };
    pictures.chunks_exact(side * side).map(of_picture).collect()
}
