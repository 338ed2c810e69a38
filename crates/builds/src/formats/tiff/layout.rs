//! What ImageJ, OME and tifffile write into a TIFF file's description about its pages.

use serde::Deserialize;

/// Axes without a name are channels only if they are this short. Longer ones are blocks of time.
const MAX_CHANNELS: u64 = 8;

/// The axes along which the pages run, the slowest first.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Layout {
    /// A letter as in `TZC`, and a length above 1.
    axes: Vec<(char, u64)>,
    /// Whether all pages may follow the first without directories of their own.
    pub(crate) contiguous: bool,
}

/// Which pages show one channel over time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Channels {
    /// The channels that take turns from page to page.
    inner: u64,
    /// The channels whose recordings follow each other, each `frames` long.
    outer: u64,
    frames: u64,
}

impl Layout {
    /// `page_samples` is the number of samples in a page, and `samples` that in a pixel.
    pub(crate) fn parse(description: &str, page_samples: u64, samples: u64) -> Self {
        let layout = Self::image_j(description)
            .or_else(|| Self::ome(description, samples))
            .or_else(|| Self::tifffile(description, page_samples));
        let mut layout = layout.unwrap_or_default();
        layout.axes.retain(|&(_, length)| length > 1);
        layout
    }

    fn image_j(description: &str) -> Option<Self> {
        let lines = description.strip_prefix("ImageJ=")?.split(['\n', '\r', '\0']);
        let length = |key| lines.clone().find_map(|line| line.strip_prefix(key)?.parse().ok());
        let axes = [('T', "frames="), ('Z', "slices="), ('C', "channels=")];
        let axes = axes.map(|(letter, key)| (letter, length(key).unwrap_or(1)));
        let (layout, images) = (Self { axes: axes.into(), contiguous: true }, length("images=")?);
        Some(if layout.pages() == images {
            layout
        } else {
            Self { axes: vec![('T', images)], ..layout }
        })
    }

    fn ome(description: &str, samples: u64) -> Option<Self> {
        let (_, pixels) = description.split_once("OME")?.1.split_once("Pixels ")?;
        let element = format!(" {}", pixels.split('>').next()?).replace(char::is_whitespace, " ");
        let attribute =
            |key: &str| element.split_once(&format!(" {key}="))?.1.split(['"', '\'']).nth(1);
        let order = attribute("DimensionOrder")?;
        let axes = order.strip_prefix("XY")?.chars().rev().map(|letter| {
            let length: u64 = attribute(&format!("Size{letter}"))?.parse().ok()?;
            // The colours of one page count among the channels.
            Some((letter, if letter == 'C' { length / samples.max(1) } else { length }))
        });
        Some(Self { axes: axes.collect::<Option<_>>()?, contiguous: false })
    }

    fn tifffile(description: &str, page_samples: u64) -> Option<Self> {
        #[derive(Deserialize)]
        struct Shaped {
            shape: Vec<u64>,
            #[serde(default)]
            axes: String,
            #[serde(default)]
            truncated: bool,
        }
        let Shaped { mut shape, axes, truncated } =
            serde_json::from_str(description.trim_end_matches('\0')).ok()?;
        let mut in_page = 1_u64;
        while in_page < page_samples {
            in_page = in_page.checked_mul(shape.pop()?)?;
        }
        let letters = axes.chars().chain(std::iter::repeat('Q'));
        (in_page == page_samples)
            .then(|| Self { axes: letters.zip(shape).collect(), contiguous: truncated })
    }

    pub(crate) fn pages(&self) -> u64 {
        product(&self.axes)
    }

    /// Time is the axis `T`, else the longest. All other axes are channels.
    pub(crate) fn channels(&self) -> Channels {
        let one = Channels { inner: 1, outer: 1, frames: 1 };
        let axes = self.axes.iter().enumerate();
        let Some((time, &(letter, frames))) = axes.max_by_key(|(_, (c, len))| (*c == 'T', len))
        else {
            return one;
        };
        // Asked for ImageJ's format, tifffile calls the only axis of a stack `C`.
        if letter == 'C' && self.axes.len() == 1 && frames <= 4 {
            return Channels { inner: frames, ..one };
        }
        let (outer, inner) = (product(&self.axes[..time]), product(&self.axes[time + 1..]));
        let channels = Channels { inner, outer, frames };
        let named = self.axes.iter().any(|&(letter, _)| letter == 'T');
        if named || channels.count() <= MAX_CHANNELS { channels } else { one }
    }
}

fn product(axes: &[(char, u64)]) -> u64 {
    axes.iter().fold(1, |product, &(_, length)| product.saturating_mul(length))
}

impl Channels {
    pub(crate) fn count(self) -> u64 {
        self.inner.saturating_mul(self.outer)
    }

    /// Whether `page` belongs to `channel`. Both count from 0.
    pub(crate) fn shows(self, channel: u64, page: u64) -> bool {
        let outer = page / self.inner / self.frames % self.outer;
        (outer, page % self.inner) == (channel / self.inner, channel % self.inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_description_gives_the_pages_of_the_second_channel() {
        let ome = |order| {
            format!(r#"<OME><Pixels DimensionOrder="{order}" SizeC="2" SizeT="3" SizeZ="1">"#)
        };
        let cases = [
            ("ImageJ=1.54\nimages=6\nchannels=2\nframes=3\n".into(), [1, 3, 5]),
            ("ImageJ=1.54\nimages=6\nchannels=2\nslices=3\n".into(), [1, 3, 5]),
            (r#"{"shape": [3, 2, 8, 8]}"#.into(), [1, 3, 5]),
            (r#"{"shape": [2, 3, 8, 8], "axes": "CTYX"}"#.into(), [3, 4, 5]),
            (ome("XYCZT"), [1, 3, 5]),
            (ome("XYZTC"), [3, 4, 5]),
        ];
        for (description, expected) in cases {
            let channels = Layout::parse(&description, 64, 1).channels();
            let pages: Vec<_> = (0..6).filter(|&page| channels.shows(1, page)).collect();
            assert_eq!((channels.count(), pages), (2, expected.into()), "{description}");
        }
    }
}
