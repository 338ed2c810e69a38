//! The number and resolution of the modes that describe a pool's shape.

/// Modes of shape that are followed.
pub const MODES: usize = 8;

/// Writes `picture` at half its resolution, which is the one that the modes have.
pub fn halve(picture: &[u8], side: usize, halved: &mut Vec<f32>) {
    for rows in picture.chunks_exact(2 * side) {
        let (above, below) = rows.split_at(side);
        let squares = above.as_chunks::<2>().0.iter().zip(below.as_chunks::<2>().0);
        let sum = |[a, b]: [u8; 2]| u16::from(a) + u16::from(b);
        halved.extend(squares.map(|(&above, &below)| f32::from(sum(above) + sum(below))));
    }
}
