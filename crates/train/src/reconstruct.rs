//! Runs the network where the reconstruction itself is wanted.

use meltwatch_kernel::{Isa, Network, Sink, Weights};

/// Shows `visit` each frame of the windows at `starts` beside its reconstruction. With one window
/// the frames come in order.
pub(crate) fn reconstruct(
    weights: &Weights,
    pictures: &[u8],
    starts: &[usize],
    visit: impl FnMut(&[f32], &[f32]),
) {
    struct Frames<F>(F);

    impl<F: FnMut(&[f32], &[f32])> Sink for Frames<F> {
        fn bottleneck(&mut self, _: usize, _: impl Iterator<Item = f32>) {}

        fn frame(&mut self, _: usize, _: usize, frame: &[f32], reconstruction: &[f32]) {
            (self.0)(frame, reconstruction);
        }
    }

    let network = Network::new(weights, Isa::best());
    network.run(&mut network.scratch(), pictures, starts, &mut Frames(visit));
}
