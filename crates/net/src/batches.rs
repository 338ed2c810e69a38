//! How many windows go to a device at once.

use meltwatch_kernel::{Architecture, Layer, Shape};

use crate::NetError;

/// The sizes that batches are padded to where the device has room. Few sizes mean few kernels to
/// compile, all of them before the first frame.
const BATCHES: [usize; 2] = [16, 128];
/// Pictures travel four bytes to a word, so a batch of this many fills whole words.
const SMALLEST: usize = 4;

/// A small and a large size, neither of which needs a buffer of more than `buffer_bytes`.
pub(crate) fn batch_sizes(
    architecture: &Architecture,
    buffer_bytes: u64,
) -> Result<[usize; 2], NetError> {
    let window_bytes = largest_tensor_bytes(architecture) as u64;
    // Half is left for the padding that the backend may add to each row.
    let fitting = (buffer_bytes / 2 / window_bytes).min(BATCHES[1] as u64) as usize;
    if fitting < SMALLEST {
        let needed = 2 * SMALLEST as u64 * window_bytes;
        return Err(NetError::Device(format!(
            "this network needs buffers of {needed} bytes, and the adapter's hold {buffer_bytes}; \
             use `--device cpu`"
        )));
    }
    Ok(BATCHES.map(|batch| batch.min(1 << fitting.ilog2())))
}

/// What one window takes of the largest tensor in a forward pass. Convolutions are computed
/// directly, so none needs more room than its input or its output.
fn largest_tensor_bytes(architecture: &Architecture) -> usize {
    let values = |Shape { side, channels }| side * side * channels;
    let spatial = |(layer, input): (Layer, Shape)| {
        let output = layer.output(input);
        // Uneven padding makes a copy with one more row and column than the even one would.
        let margin = match layer {
            Layer::Conv(filter) | Layer::ConvTranspose(filter) => filter.kernel - filter.stride,
            Layer::MaxPool(_) | Layer::Upsample(_) => 0,
        };
        let padded = |shape: Shape| values(Shape { side: shape.side + margin, ..shape });
        padded(input).max(padded(output))
    };
    let gates = |(input, width): (Shape, usize)| {
        values(Shape { side: input.side + 1, channels: input.channels.max(4 * width) })
    };
    let layers = architecture.encoder_layers().chain(architecture.decoder_layers()).map(spatial);
    let largest = layers.chain(architecture.cells().into_iter().flatten().map(gates)).max();
    size_of::<f32>() * architecture.window * largest.unwrap_or(1)
}

#[cfg(test)]
mod tests {
    use meltwatch_detect::Preset;

    use super::*;

    /// The least that Vulkan allows `maxStorageBufferRange` to be.
    const GUARANTEED: u64 = 128 << 20;

    #[test]
    fn every_preset_fits_the_buffers_that_vulkan_guarantees() {
        let sizes = |preset: Preset, bytes| batch_sizes(&preset.architecture(), bytes).unwrap();
        // The published decoder has 16 channels of 60 × 60 for each of ten frames.
        let paper_bytes = |windows: usize| (windows * 10 * 16 * 60 * 60 * 4) as u64;
        assert!(paper_bytes(BATCHES[1]) > GUARANTEED);
        assert!(paper_bytes(sizes(Preset::Paper, GUARANTEED)[1]) <= GUARANTEED);
        assert_eq!(sizes(Preset::Paper, 2 << 30), BATCHES);
        assert_eq!(sizes(Preset::Realtime, GUARANTEED), BATCHES);
        assert_eq!(sizes(Preset::Frame, GUARANTEED), BATCHES);
    }

    #[test]
    fn an_adapter_with_no_room_is_refused_by_its_limit() {
        let error = batch_sizes(&Preset::Paper.architecture(), 1 << 20).unwrap_err();
        assert!(error.to_string().contains("hold 1048576"), "{error}");
    }
}
