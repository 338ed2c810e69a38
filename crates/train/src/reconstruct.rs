//! Runs the network where the reconstruction itself is wanted.

use meltwatch_kernel::{Input, Isa, Network, Sink, Weights};

/// Shows `visit` each frame of the windows at `starts` beside its reconstruction, both on the
/// network's scale. With one window the frames come in order.
pub(crate) fn reconstruct(
    weights: &Weights,
    input: Input,
    starts: &[usize],
    visit: impl FnMut(&[f32], &[f32]),
) {
    struct Frames<F>(F);

    impl<F: FnMut(&[f32], &[f32])> Sink for Frames<F> {
        fn window(&mut self, _: usize, _: &[f32], _: &[f32]) {}

        fn frame(&mut self, _: usize, _: usize, frame: &[f32], reconstruction: &[f32]) {
            (self.0)(frame, reconstruction);
        }
    }

    let network = Network::new(weights, Isa::best());
    network.run(&mut network.scratch(), input, starts, &mut Frames(visit));
}
