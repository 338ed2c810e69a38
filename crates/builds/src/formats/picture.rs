//! Decodes a file that holds one frame.

use std::io::Cursor;

use image::codecs::pnm::{PnmDecoder, PnmSubtype, SampleEncoding};
use image::{ImageDecoder, ImageFormat, ImageReader};

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::formats::numpy::header;
use crate::formats::numpy::npy;
use crate::formats::source::{Pixels, grey_format, to_grey, words};
use crate::formats::tiff::tiff_pages;
use crate::options::Decoding;
use crate::storage::StoredFile;

/// More than the largest frame takes as 16-bit RGBA.
pub(crate) const MAX_FILE_BYTES: usize = 160 << 20;

pub(crate) fn read(file: &StoredFile, decoding: &Decoding) -> Result<Pixels, BuildError> {
    decode(&file.head(MAX_FILE_BYTES)?, decoding).reading(file.path())
}

/// Goes by content, because capture programs do not always mean their extensions.
fn decode(bytes: &[u8], decoding: &Decoding) -> Result<Pixels, Cause> {
    if bytes.is_empty() {
        return Err("the file is empty".into());
    }
    if bytes.starts_with(header::MAGIC) {
        return npy::decode_single(bytes, decoding);
    }
    if bytes.starts_with(b"II") || bytes.starts_with(b"MM") {
        return tiff_pages::decode_single(bytes, decoding);
    }
    match image::guess_format(bytes).map_err(|_| "it is no BMP, PNG, TIFF, JPEG or PGM image")? {
        ImageFormat::Pnm => decode_pnm(PnmDecoder::new(bytes)?),
        ImageFormat::Jpeg if !jpeg_is_whole(bytes) => Err("the file is cut off".into()),
        format => {
            let decoder = ImageReader::with_format(Cursor::new(bytes), format).into_decoder()?;
            Ok(Pixels { lossy: format == ImageFormat::Jpeg, ..decode_image(decoder)? })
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

fn decode_image(decoder: impl ImageDecoder) -> Result<Pixels, Cause> {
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
        _ => to_grey(&words(&bytes, u16::from_ne_bytes), channels.into(), format),
    };
    Ok(Pixels { format, data, lossy: false })
}

/// The decoder would stretch the file's highest level to the full range, so it reads only the
/// header.
fn decode_pnm(decoder: PnmDecoder<&[u8]>) -> Result<Pixels, Cause> {
    if matches!(decoder.subtype(), PnmSubtype::Bitmap(_)) {
        return decode_image(decoder);
    }
    let channels = usize::from(decoder.color_type().channel_count());
    let (raster, header) = decoder.into_inner();
    let deep = header.maximal_sample() > 255;
    let format = grey_format(header.width().into(), header.height().into(), 8 << u8::from(deep))?;
    let count = (format.width() * format.height()) as usize * channels;
    let samples: Vec<u16> = match header.subtype().sample_encoding() {
        SampleEncoding::Ascii => {
            let numbers = str::from_utf8(raster)?.split_ascii_whitespace().take(count);
            let level = |text: &str| text.parse().ok().filter(|&level| deep || level <= 255);
            numbers.map(level).collect::<Option<_>>().ok_or("a pixel is no grey level")?
        }
        SampleEncoding::Binary if deep => words(raster, u16::from_be_bytes),
        SampleEncoding::Binary => raster.iter().map(|&level| level.into()).collect(),
    };
    let samples = samples.get(..count).ok_or("the file is cut off")?;
    Ok(Pixels { format, data: to_grey(samples, channels, format), lossy: false })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(bytes: &[u8]) -> Result<Pixels, Cause> {
        super::decode(bytes, &Decoding::default())
    }

    #[test]
    fn a_pgm_keeps_every_level() {
        let mut file = b"P5 64 64 4095\n".to_vec();
        file.extend((0..4096).flat_map(u16::to_be_bytes));
        let levels = words(&decode(&file).unwrap().data, u16::from_le_bytes);
        assert_eq!(levels, (0..4096).collect::<Vec<_>>());
        for file in [b"P5 3 1 100\n\x0a\x20\x64".as_slice(), b"P2\n# made\n3 1\n100\n10 32\n100"] {
            assert_eq!(decode(file).unwrap().data[..], [10, 32, 100]);
        }
    }

    #[test]
    fn an_absurd_size_is_refused() {
        let error = decode(b"P5 60000 60000 255\n").err().unwrap();
        assert!(error.to_string().contains("60000×60000"), "{error}");
    }
}
