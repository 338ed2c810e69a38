//! Decodes a file that holds one frame.

use std::io::Cursor;

use image::codecs::pnm::PnmDecoder;
use image::{ImageDecoder, ImageFormat, ImageReader};

use crate::error::{Cause, InFile};
use crate::source::{Pixels, grey_format, to_grey, words};
use crate::storage::StoredFile;
use crate::{BuildError, npy, npy_header, tiff_pages};

/// More than the largest frame takes as 16-bit RGBA.
const MAX_FILE_BYTES: usize = 160 << 20;

pub(crate) fn read(file: &StoredFile) -> Result<Pixels, BuildError> {
    decode(&file.head(MAX_FILE_BYTES)?).reading(file.path())
}

/// Goes by content, because capture programs do not always mean their extensions.
fn decode(bytes: &[u8]) -> Result<Pixels, Cause> {
    if bytes.is_empty() {
        return Err("the file is empty".into());
    }
    if bytes.starts_with(npy_header::MAGIC) {
        return npy::decode_single(bytes);
    }
    if bytes.starts_with(b"II") || bytes.starts_with(b"MM") {
        return tiff_pages::decode_single(bytes);
    }
    match image::guess_format(bytes).map_err(|_| "it is no BMP, PNG, TIFF, JPEG or PGM image")? {
        ImageFormat::Pnm => {
            let decoder = PnmDecoder::new(bytes)?;
            let top = decoder.header().maximal_sample();
            decode_image(decoder, Some(top))
        }
        ImageFormat::Jpeg if !jpeg_is_whole(bytes) => Err("the file is cut off".into()),
        format => {
            decode_image(ImageReader::with_format(Cursor::new(bytes), format).into_decoder()?, None)
        }
    }
}

/// The decoder fills a cut-off JPEG with grey, which would pass for a fault in the process.
fn jpeg_is_whole(bytes: &[u8]) -> bool {
    const START_OF_SCAN: [u8; 2] = [0xff, 0xda];
    const END_OF_IMAGE: [u8; 2] = [0xff, 0xd9];
    let last = bytes.windows(2).rfind(|&pair| pair == START_OF_SCAN || pair == END_OF_IMAGE);
    last.is_some_and(|marker| marker == END_OF_IMAGE)
}

/// `top` is the file's own highest level, where the decoder stretches that to the full range.
fn decode_image(decoder: impl ImageDecoder, top: Option<u32>) -> Result<Pixels, Cause> {
    let (width, height) = decoder.dimensions();
    let colour = decoder.color_type();
    let channels = colour.channel_count();
    let bits = u32::from(colour.bits_per_pixel() / u16::from(channels));
    let format = grey_format(width.into(), height.into(), bits)?;
    let mut bytes = vec![0; usize::try_from(decoder.total_bytes())?];
    decoder.read_image(&mut bytes)?;

    let data = match (bits, channels) {
        (8, 1) => bytes.into(),
        (8, _) => to_grey(&bytes, channels.into(), format),
        _ => {
            let mut samples = words(&bytes, u16::from_ne_bytes);
            if let Some(top) = top {
                for sample in &mut samples {
                    *sample = ((u32::from(*sample) * top + 0x7fff) / 0xffff) as u16;
                }
            }
            to_grey(&samples, channels.into(), format)
        }
    };
    Ok(Pixels { format, data })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_twelve_bit_pgm_keeps_every_level() {
        let mut file = b"P5 64 64 4095\n".to_vec();
        file.extend((0..4096).flat_map(u16::to_be_bytes));
        let levels = words(&decode(&file).unwrap().data, u16::from_le_bytes);
        assert_eq!(levels, (0..4096).collect::<Vec<_>>());
    }

    #[test]
    fn an_absurd_size_is_refused() {
        let error = decode(b"P5 60000 60000 255\n").err().unwrap();
        assert!(error.to_string().contains("60000×60000"), "{error}");
    }
}
