//! What a video holds: which frames, in which range of levels, and how faithfully.

use std::collections::HashSet;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use meltwatch_frames::FrameFormat;

use crate::BuildError;
use crate::error::InFile;
use crate::excerpt::DiskFile;
use crate::formats::clock::Clock;
use crate::formats::source::{Metadata, grey_format, words};
use crate::formats::video::ffmpeg::{self, Decoder, Entry, Output, Stream};
use crate::options::VideoRange;
use crate::storage::StoredFile;
use meltwatch_frames::quantile;

const LOSSLESS_CODECS: [&str; 22] = [
    "rawvideo", "ffv1", "huffyuv", "ffvhuff", "utvideo", "magicyuv", "lagarith", "png", "apng",
    "tiff", "bmp", "pgm", "jpegls", "ljpeg", "qtrle", "msrle", "zlib", "mszh", "zmbv", "v210",
    "v410", "r210",
];
/// Programs write rates up to this for playback, whatever the camera did.
const MAX_PLAYBACK_HZ: f64 = 1000.0;
/// How much is decoded to find the range.
const RANGE_SAMPLE_BYTES: usize = 16 << 20;

pub(crate) struct VideoFile {
    pub(crate) path: PathBuf,
    pub(crate) file: DiskFile,
    pub(crate) format: FrameFormat,
    /// The index of each packet's frame. One that is left out was dropped while recording.
    pub(crate) indices: Vec<u64>,
    pub(crate) output: Output,
    pub(crate) metadata: Metadata,
}

impl VideoFile {
    pub(crate) fn open(stored: &StoredFile, asked: Option<VideoRange>) -> Result<Self, BuildError> {
        let (path, file) = (stored.path(), stored.unpacked()?);
        // Headers may be wrong about the number of frames, so the packets are counted.
        let entries = "stream=width,height,pix_fmt,color_range,codec_name,profile,avg_frame_rate\
                       :format=format_name:packet=dts,flags,size";
        let mut probe = ffmpeg::probe(path, file.as_ref(), entries)?;
        let stream = probe.streams.first().ok_or("it has no video stream").reading(path)?;
        probe.packets.retain(Entry::is_shown);
        if probe.packets.is_empty() {
            return Err("it holds no frames").reading(path);
        }
        let output = Output::keeping(&stream.pix_fmt);
        let format = grey_format(stream.width, stream.height, output.bits).reading(path)?;

        let is_avi = probe.format.format_name == "avi";
        let indices = is_avi.then(|| avi_indices(&probe.packets)).flatten();
        let indices = indices.unwrap_or_else(|| (0..probe.packets.len() as u64).collect());
        let rate = stream.avg_frame_rate.split_once('/').and_then(|(frames, seconds)| {
            Some(frames.parse::<f64>().ok()? / seconds.parse::<f64>().ok()?)
        });
        let clock = rate.filter(|&hz| hz > MAX_PLAYBACK_HZ && !is_avi).and_then(Clock::rate);
        let lossy = !is_lossless(stream, file.as_ref());
        let metadata = Metadata { lossy, clock, ..Metadata::default() };
        let mut video = Self { path: path.to_owned(), file, format, indices, output, metadata };
        video.output.range = video.range(stream, asked)?;
        Ok(video)
    }

    fn range(
        &mut self,
        stream: &Stream,
        asked: Option<VideoRange>,
    ) -> Result<Option<VideoRange>, BuildError> {
        if self.output.channels > 1 || asked.is_some() {
            return Ok(asked.filter(|_| self.output.channels == 1));
        }
        let is_grey = ["gray", "ya", "mono"].iter().any(|name| stream.pix_fmt.starts_with(name));
        if is_grey || stream.color_range == "pc" {
            return Ok(None);
        }
        self.output.range = Some(VideoRange::Full);
        let (mut decoder, mut histogram) = (self.decode()?, [0; 256]);
        let frames = std::iter::from_fn(|| decoder.next_frame());
        for frame in frames.take(RANGE_SAMPLE_BYTES.div_ceil(self.format.byte_len())) {
            match self.output.bits {
                8 => frame.iter().for_each(|&level| histogram[usize::from(level)] += 1),
                bits => words(&frame, u16::from_le_bytes).iter().for_each(|&level| {
                    histogram[usize::from(level >> (bits - 8)).min(255)] += 1;
                }),
            }
        }
        let (range, note) = if is_full_range(&histogram, self.metadata.lossy) {
            (
                VideoRange::Full,
                "go beyond 16 to 235, so they are read as stored; --video-range limited",
            )
        } else {
            (VideoRange::Limited, "keep to 16 to 235, so they are stretched; --video-range full")
        };
        if range == VideoRange::Full || stream.color_range != "tv" {
            self.metadata.notes.push(format!("its levels {note} overrules that"));
        }
        Ok(Some(range))
    }

    pub(crate) fn decode(&self) -> Result<Decoder, BuildError> {
        let pixels = (self.format.width() * self.format.height()) as usize;
        ffmpeg::decode(&self.path, self.file.as_ref(), self.output, pixels)
    }

    /// The rising numbers of the packets that ffmpeg leaves out. This decodes the whole video.
    pub(crate) fn undecodable(&self) -> Result<Vec<u64>, BuildError> {
        let entries = "packet=pts,pos,flags,size:frame=pkt_pos";
        let entries = ffmpeg::probe(&self.path, self.file.as_ref(), entries)?.packets_and_frames;
        let decoded: HashSet<_> =
            entries.iter().filter_map(|frame| frame.pkt_pos.as_ref()).collect();
        if decoded.is_empty() {
            // Some frames did decode, so this ffprobe does not say where they came from.
            return Ok(Vec::new());
        }
        let packets = entries.iter().filter(|packet| packet.is_shown());
        let packets = packets.filter_map(|packet| Some((packet.pts, packet.pos.as_ref()?)));
        let mut packets: Vec<_> = packets.collect();
        // Packets are stored in the order of decoding, which need not be that of time.
        if packets.iter().all(|(pts, _)| pts.is_some()) {
            packets.sort_by_key(|&(pts, _)| pts);
        }
        let lost = (0..).zip(packets).filter(|(_, (_, place))| !decoded.contains(place));
        Ok(lost.map(|(index, _)| index).collect())
    }
}

/// An AVI file has an empty chunk for each dropped frame, which shows as a jump in the count of
/// chunks. Some programs put as many empty chunks after every frame, and those mean nothing.
fn avi_indices(packets: &[Entry]) -> Option<Vec<u64>> {
    let chunks: Option<Vec<_>> = packets.iter().map(|p| u32::try_from(p.dts?).ok()).collect();
    let chunks = chunks.filter(|chunks| chunks.is_sorted_by(|a, b| a < b))?;
    let steps = || chunks.windows(2).map(|pair| u64::from(pair[1] - pair[0]));
    let usual = quantile(steps().collect::<Vec<_>>(), 0.25).max(1);
    let mut indices = vec![u64::from(chunks[0]) / usual];
    for step in steps() {
        indices.push(indices[indices.len() - 1] + ((step + usual / 4) / usual).max(1));
    }
    (indices[indices.len() - 1] < 100 * packets.len() as u64).then_some(indices)
}

/// `histogram` counts the stored levels, scaled to eight bits.
fn is_full_range(histogram: &[u64; 256], lossy: bool) -> bool {
    let count = |levels: std::ops::RangeInclusive<usize>| histogram[levels].iter().sum::<u64>();
    let all = count(0..=255);
    if !lossy {
        return count(16..=235) < all;
    }
    // Compression overshoots at the pool's edge, but moves neither background nor saturated core.
    10 * count(0..=12) > all || count(250..=255) > count(228..=242)
}

fn is_lossless(stream: &Stream, file: &Path) -> bool {
    // x264 and x265 write their settings into the first frame.
    let says = |setting: &str| {
        let mut start = Vec::new();
        _ = File::open(file).and_then(|file| file.take(8 << 20).read_to_end(&mut start));
        start.windows(setting.len()).any(|bytes| bytes == setting.as_bytes())
    };
    match (&stream.codec_name[..], &stream.profile[..]) {
        // Without full chroma, that profile has no other use.
        ("h264", "High 4:4:4 Predictive" | "High 4:4:4 Intra") => {
            !["444", "gbr"].iter().any(|name| stream.pix_fmt.contains(name)) || says(" qp=0")
        }
        ("hevc", _) => says(" lossless "),
        ("mjpeg", "Lossless") => true,
        (codec, _) => LOSSLESS_CODECS.contains(&codec),
    }
}
