//! The fused CPU forward pass of the autoencoders.
//!
//! burn trains the networks and is the reference for them. This crate reads burn's weights and
//! runs the same network at camera rate: feature maps lie channels last, weights are packed for
//! register tiles, taps on padding are skipped, and nothing is allocated for a window. The code is
//! written once over [`pulp`]'s vectors and compiled for AVX-512, AVX2, NEON and plain scalars; the
//! processor picks among them at run time.
//!
//! It serves the other crates, and is no part of the stable interface.
//!
//! ```
//! use meltwatch_kernel::{Architecture, Filter, Input, Isa, Layer, Network, Recurrent, Sink, Weights};
//!
//! /// Sums each window's squared residual.
//! struct Residuals([f32; 2]);
//!
//! impl Sink for Residuals {
//!     fn window(&mut self, _: usize, _: &[f32], _: &[f32]) {}
//!
//!     fn frame(&mut self, window: usize, _: usize, frame: &[f32], reconstruction: &[f32]) {
//!         let squares = frame.iter().zip(reconstruction).map(|(x, y)| (x - y).powi(2));
//!         self.0[window] += squares.sum::<f32>();
//!     }
//! }
//!
//! let architecture = Architecture {
//!     side: 8,
//!     window: 3,
//!     encoder: vec![Layer::Conv(Filter { channels: 16, kernel: 4, stride: 4 })],
//!     recurrent: Some(Recurrent { outer: 16, bottleneck: 8, rectified: false, input_kernel: 2 }),
//!     decoder: vec![Layer::ConvTranspose(Filter { channels: 1, kernel: 4, stride: 4 })],
//!     classifier: None,
//! };
//! let network = Network::new(&Weights::random(architecture, 1)?, Isa::best());
//!
//! // Four equal frames hold two equal windows.
//! let mut residuals = Residuals([0.0; 2]);
//! let input = Input { pictures: &[200; 4 * 8 * 8], contexts: &[Default::default(); 4] };
//! network.run(&mut network.scratch(), input, &[0, 1], &mut residuals);
//! assert_eq!(residuals.0[0], residuals.0[1]);
//! # Ok::<(), meltwatch_kernel::NetworkError>(())
//! ```

mod activation;
mod architecture;
mod cell;
mod classifier;

mod convolution;
mod head;
mod input;
mod isa;
mod layout;
mod network;
mod residual;
mod spatial;
mod stencil;
mod weights;
mod whitening;

pub use architecture::{
    Architecture, CLASSES, CONTEXT, Classifier, Filter, Layer, NetworkError, RECURRENT_KERNEL,
    Recurrent, Shape,
};
pub use input::{Context, Input};
pub use isa::Isa;
pub use network::{BATCH, Network, Scratch, Sink};
pub use residual::{CLIP_AT, EXCESS_FROM, PixelScale, ResidualSums};
pub use weights::{Parameter, Weights};
pub use whitening::{BOUND, STEP_GAIN, Whitening};
