//! The whole forward pass.

use std::mem;

use pulp::{Simd, WithSimd};

use crate::cell::{Cell, State};
use crate::classifier::Dense;
use crate::convolution::{Convolution, Finish};
use crate::head::Head;
use crate::layout::{Aligned, Grid, vectors, vectors_mut};
use crate::spatial::Stack;
use crate::weights::Tensors;
use crate::whitening::{Whitener, WhitenerScratch};
use crate::{Architecture, Input, Isa, Layer, Shape, Weights};

/// Windows that go through the ConvLSTMs together. Eight fill the default network's register tiles
/// even with the one corner pixel that each of them has, and hold a message of a 20 kHz camera.
pub const BATCH: usize = 8;

/// Receives the network's results while they are still in the cache.
pub trait Sink {
    /// The bottleneck of window number `window`, by row, column, then channel, and the classifier's
    /// evidence, which is empty without one.
    fn window(&mut self, window: usize, bottleneck: &[f32], evidence: &[f32]);

    /// Rebuilt frame number `step` of that window, as the network reads it, and its reconstruction.
    /// Steps come in order.
    fn frame(&mut self, window: usize, step: usize, frame: &[f32], reconstruction: &[f32]);
}

/// An autoencoder packed for one instruction set. Threads share it, each with its own [`Scratch`].
#[derive(Debug)]
pub struct Network {
    isa: Isa,
    architecture: Architecture,
    encoder: Stack,
    cells: Option<[Cell; 3]>,
    decoder: Stack,
    head: Head,
    whitener: Option<Whitener>,
    /// To the first cell's gates: from each frame's modes and context, and from the modes' steps.
    numbers: Option<[Convolution; 2]>,
    classifier: Option<Dense>,
}

/// The working memory of a [`Network`], which allocates nothing else.
#[derive(Debug)]
pub struct Scratch {
    frames: Aligned,
    /// For each frame: its share of the first cell's gates or, without cells, its bottleneck.
    encoded: Aligned,
    /// For each frame but the first: the share of those gates that the steps to it have.
    stepped: Aligned,
    /// For each window: its bottleneck's share of the third cell's gates.
    repeated: Aligned,
    states: Option<[State; 3]>,
    maps: [Aligned; 2],
    head: [Aligned; 2],
    bottleneck: Vec<f32>,
    evidence: Vec<f32>,
    whitener: Option<WhitenerScratch>,
}

impl Network {
    /// Packs `weights` for `isa`.
    pub fn new(weights: &Weights, isa: Isa) -> Self {
        let architecture = weights.architecture().clone();
        let tensors = &mut Tensors::new(weights);
        let encoder =
            Stack::new(isa, &architecture.encoder, Grid::frame(architecture.side), tensors);

        let images = BATCH.max(encoder.images());
        let body = &architecture.decoder[..architecture.decoder.len() - 1];
        // Only a `Convolution` reads pixels that are no whole vectors.
        let grid = match architecture.decoder[..] {
            [Layer::Conv(_), _, ..] | [Layer::ConvTranspose(_), ..] => Grid::packed,
            _ => Grid::padded,
        };
        let mut latest = encoder.output();
        let cells = architecture.cells().zip(architecture.recurrent).map(|(cells, recurrent)| {
            cells.map(|(input, channels)| {
                let state = grid(Shape { channels, ..input });
                Cell::new(
                    isa,
                    [mem::replace(&mut latest, state), state],
                    recurrent,
                    images,
                    tensors,
                )
            })
        });
        let decoder = Stack::new(isa, body, latest, tensors);
        let head = match architecture.decoder_layers().last() {
            Some((Layer::Conv(filter), input)) => Head::convolution(isa, filter, input, tensors),
            Some((Layer::ConvTranspose(filter), _)) => {
                Head::transposed(isa, filter, decoder.output(), tensors)
            }
            _ => unreachable!("`Weights` holds only decoders that close with a convolution"),
        };
        let frames = BATCH * architecture.window;
        let whitener = weights.whitening().map(|whitening| Whitener::new(isa, whitening));
        let numbers = whitener.as_ref().zip(cells.as_ref()).map(|(whitener, [first, ..])| {
            let fresh = Finish::Bias(Aligned::zeros(first.gates_len()));
            [(whitener.numbers_len(), Finish::Accumulate), (whitener.modes_len(), fresh)]
                .map(|(numbers, finish)| first.numbers_to_gates(numbers, frames, finish, tensors))
        });
        let classifier = (architecture.classifier)
            .map(|shape| Dense::new(isa, architecture.bottleneck(), shape.hidden, tensors));

        Self { isa, architecture, encoder, cells, decoder, head, whitener, numbers, classifier }
    }

    /// Working memory for one thread.
    pub fn scratch(&self) -> Scratch {
        let frames = BATCH * self.architecture.window;
        let pair = |len| [Aligned::zeros(len), Aligned::zeros(len)];
        Scratch {
            frames: Aligned::zeros(frames * self.architecture.pixels()),
            encoded: Aligned::zeros(frames * self.encoded_len()),
            stepped: Aligned::zeros(
                self.numbers.as_ref().map_or(0, |_| frames * self.encoded_len()),
            ),
            repeated: Aligned::zeros(
                self.cells.as_ref().map_or(0, |cells| BATCH * cells[2].gates_len()),
            ),
            states: (self.cells.as_ref())
                .map(|cells| cells.each_ref().map(|cell| cell.state(BATCH))),
            maps: pair(self.encoder.buffer_len().max(self.decoder.buffer_len())),
            head: pair(self.head.buffer_len()),
            bottleneck: vec![0.0; self.architecture.bottleneck_len()],
            evidence: vec![0.0; self.architecture.evidence_len()],
            whitener: self.whitener.as_ref().map(|whitener| whitener.scratch(frames)),
        }
    }

    /// Runs one window for each of `starts`, which index the frames of `input`.
    ///
    /// Overlapping windows share the work on their frames when `starts` rises. A window's results
    /// do not depend, even in the last bit, on the other windows of the call.
    ///
    /// # Panics
    ///
    /// If a window reaches beyond `input`, or `scratch` is another network's.
    pub fn run(&self, scratch: &mut Scratch, input: Input, starts: &[usize], sink: &mut impl Sink) {
        let (window, pixels) = (self.architecture.window, self.architecture.pixels());
        let mut done = 0;
        for stretch in starts.chunk_by(|a, b| (a + 1..=a + window).contains(b)) {
            let mut encoded = stretch[0]..stretch[0];
            for batch in stretch.chunks(BATCH) {
                let (first, end) = (batch[0], batch[batch.len() - 1] + window);
                // The last frame of the batch before is encoded again, for the step that leaves it.
                let kept = encoded.end.saturating_sub(first + 1);
                self.keep_frames(scratch, first - encoded.start, kept);
                let pictures = &input.pictures[(first + kept) * pixels..end * pixels];
                self.encode_frames(
                    scratch,
                    kept,
                    Input { pictures, contexts: &input.contexts[first + kept..end] },
                );
                self.run_batch(scratch, batch, done, sink);
                (encoded, done) = (first..end, done + batch.len());
            }
        }
    }

    fn encoded_len(&self) -> usize {
        self.cells.as_ref().map_or(self.encoder.output().len(), |cells| cells[0].gates_len())
    }

    /// Moves so many frames, from number `from` on, to the front.
    fn keep_frames(&self, scratch: &mut Scratch, from: usize, count: usize) {
        let (pixels, len) = (self.architecture.pixels(), self.encoded_len());
        for (values, len) in [
            (&mut scratch.frames, pixels),
            (&mut scratch.encoded, len),
            (&mut scratch.stepped, len),
        ] {
            if count > 0 && !values.is_empty() {
                values.copy_within(from * len..(from + count) * len, 0);
            }
        }
    }

    /// Encodes the frames of `input` behind those that were `kept`.
    fn encode_frames(&self, scratch: &mut Scratch, kept: usize, input: Input) {
        let frames =
            &mut scratch.frames[kept * self.architecture.pixels()..][..input.pictures.len()];
        let first = kept * self.encoded_len();
        match self.whitener.as_ref().zip(scratch.whitener.as_mut()) {
            Some((whitener, scratch)) => whitener.apply(input, scratch, frames),
            None => self.isa.run(Scale { bytes: input.pictures, scaled: frames }),
        }
        let pass = self.encoder.images() * self.architecture.pixels();
        let encoded =
            scratch.encoded[first..].chunks_mut(self.encoder.images() * self.encoded_len());
        for (frames, encoded) in frames.chunks(pass).zip(encoded) {
            let maps = self.encoder.apply(frames, &mut scratch.maps);
            match &self.cells {
                Some(cells) => cells[0].project(maps, encoded),
                None => encoded[..maps.len()].copy_from_slice(maps),
            }
        }
        if let Some(([numbers, steps], whitened)) =
            self.numbers.as_ref().zip(scratch.whitener.as_ref())
        {
            numbers.apply(&whitened.numbers, &mut scratch.encoded[first..]);
            steps.apply(&whitened.steps, &mut scratch.stepped[first..]);
        }
    }

    /// Runs windows whose frames `encode_frames` has seen, and numbers them from `first`.
    fn run_batch(
        &self,
        scratch: &mut Scratch,
        starts: &[usize],
        first: usize,
        sink: &mut impl Sink,
    ) {
        let Scratch {
            frames,
            encoded,
            stepped,
            repeated,
            states,
            maps,
            head,
            bottleneck,
            evidence,
            ..
        } = scratch;
        let (window, pixels, count) =
            (self.architecture.window, self.architecture.pixels(), starts.len());
        let frame_of = |index: usize, step: usize| starts[index] - starts[0] + step;

        let bottlenecks = match (&self.cells, &mut *states) {
            (Some([outer, inner, decoding]), Some([outer_state, inner_state, _])) => {
                let len = outer.gates_len();
                for step in 0..window {
                    for (index, gates) in outer_state.gates.chunks_mut(len).take(count).enumerate()
                    {
                        let (frame, of_frame) =
                            (frame_of(index, step), |frame: usize| frame * len..(frame + 1) * len);
                        // The step to a window's first frame comes from outside it.
                        match self.numbers.is_some() && step > 0 {
                            true => self.isa.run(Add(
                                gates,
                                [&encoded[of_frame(frame)], &stepped[of_frame(frame - 1)]],
                            )),
                            false => gates.copy_from_slice(&encoded[of_frame(frame)]),
                        }
                    }
                    inner.project(outer.advance(outer_state, step, count), &mut inner_state.gates);
                    inner.advance(inner_state, step, count);
                }
                let bottlenecks = inner.output(inner_state, count);
                decoding.project(bottlenecks, repeated);
                bottlenecks
            }
            _ => &encoded[..count * self.encoded_len()],
        };
        let grid = self.cells.as_ref().map_or(self.encoder.output(), |cells| cells[1].grid());
        for (index, map) in bottlenecks.chunks(grid.len()).enumerate() {
            for (values, pixel) in bottleneck.chunks_mut(grid.channels).zip(map.chunks(grid.stride))
            {
                values.copy_from_slice(&pixel[..grid.channels]);
            }
            if let Some(classifier) = &self.classifier {
                classifier.apply(bottleneck, evidence);
            }
            sink.window(first + index, bottleneck, evidence);
        }

        let first_rebuilt = window - self.architecture.rebuilt();
        for step in 0..self.architecture.rebuilt() {
            let decoded = match (&self.cells, &mut *states) {
                (Some([.., cell]), Some([.., state])) => {
                    let len = count * cell.gates_len();
                    state.gates[..len].copy_from_slice(&repeated[..len]);
                    cell.advance(state, step, count)
                }
                _ => &encoded[..count * self.encoded_len()],
            };
            let mut index = 0;
            for pass in decoded.chunks(self.decoder.images() * self.decoder.input().len()) {
                for map in self.decoder.apply(pass, maps).chunks(self.decoder.output().len()) {
                    let frame = &frames[frame_of(index, first_rebuilt + step) * pixels..][..pixels];
                    let rebuilt = self.head.apply(map, self.whitener.is_none(), head);
                    sink.frame(first + index, step, frame, rebuilt);
                    index += 1;
                }
            }
        }
    }
}

/// From 8-bit levels to [0, 1].
struct Scale<'a> {
    bytes: &'a [u8],
    scaled: &'a mut [f32],
}

impl WithSimd for Scale<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        for (value, &byte) in self.scaled.iter_mut().zip(self.bytes) {
            *value = f32::from(byte) * (1.0 / 255.0);
        }
    }
}

/// Fills the first with the sum of the others.
struct Add<'a>(&'a mut [f32], [&'a [f32]; 2]);

impl WithSimd for Add<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let [a, b] = self.1.map(vectors::<S>);
        for (sum, (&a, &b)) in vectors_mut::<S>(self.0).iter_mut().zip(a.iter().zip(b)) {
            *sum = simd.add_f32s(a, b);
        }
    }
}

#[test]
fn narrow_cells_take_half_a_vector_before_a_decoder_of_one_layer() {
    let filter = |channels| crate::Filter { channels, kernel: 4, stride: 4 };
    let recurrent = crate::Recurrent { outer: 8, bottleneck: 8, rectified: false, input_kernel: 1 };
    let architecture = Architecture {
        side: 8,
        window: 2,
        encoder: vec![Layer::Conv(filter(16))],
        recurrent: Some(recurrent),
        decoder: vec![Layer::ConvTranspose(filter(1))],
        classifier: None,
    };
    let network = Network::new(&Weights::random(architecture, 1).unwrap(), Isa::best());
    assert_eq!(network.cells.unwrap().map(|cell| cell.grid().stride), [8; 3]);
}
