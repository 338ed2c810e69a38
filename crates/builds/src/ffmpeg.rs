//! Runs the installed `ffprobe` and `ffmpeg`.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use meltwatch_frames::FrameFormat;
use serde::Deserialize;

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::names::last_number;
use crate::source::grey_format;
use crate::storage::{DiskFile, StoredFile};

/// A video file, as `ffprobe` describes it.
pub(crate) struct VideoFile {
    pub(crate) path: PathBuf,
    pub(crate) file: DiskFile,
    pub(crate) format: FrameFormat,
    pub(crate) len: u64,
    pub(crate) output: Output,
    /// The name of the option that turns off frame-rate conversion, which ffmpeg 5.1 changed.
    sync_option: &'static str,
}

impl VideoFile {
    pub(crate) fn open(stored: &StoredFile) -> Result<Self, BuildError> {
        let (path, file) = (stored.path(), stored.unpacked()?);
        // Headers may be wrong about the number of frames, so the packets are counted.
        let entries =
            "stream=width,height,pix_fmt,nb_read_packets:library_version=name,major,minor";
        let probe = probe(path, file.as_ref(), entries)?;
        let stream = probe.streams.first().ok_or("it has no video stream").reading(path)?;
        let len = stream.nb_read_packets.parse().unwrap_or(0);
        if len == 0 {
            return Err("it holds no frames").reading(path);
        }
        let output = Output::keeping(&stream.pix_fmt);
        let format = grey_format(stream.width, stream.height, output.bits).reading(path)?;
        let old = |library: &Library| {
            library.name == "libavformat" && (library.major, library.minor) < (59, 27)
        };
        let sync_option =
            if probe.library_versions.iter().any(old) { "-vsync" } else { "-fps_mode" };
        Ok(Self { path: path.to_owned(), file, format, len, output, sync_option })
    }

    pub(crate) fn decode(&self) -> Result<Decoder, BuildError> {
        // Complaints go to a file: a pipe that nobody reads would fill up and stall ffmpeg.
        let log = tempfile::tempfile().reading(&self.path)?;
        let mut child = command("ffmpeg", self.file.as_ref())
            .args(["-map", "0:V:0", self.sync_option, "passthrough"])
            // Frames that share a time stamp, as those of a fast camera do in MKV, are renumbered.
            .args(["-vf", "setpts=N/TB", "-enc_time_base", "1"])
            .args(["-f", "rawvideo", "-pix_fmt", &self.output.pix_fmt(), "pipe:1"])
            .stdout(Stdio::piped())
            .stderr(log.try_clone().reading(&self.path)?)
            .spawn()
            .map_err(|error| not_started("ffmpeg", &self.path, error))?;
        let frames = child.stdout.take().expect("standard output is piped");
        let frame_len = self.format.byte_len() * self.output.channels;
        Ok(Decoder { child, frames, log, frame_len, given: 0 })
    }

    /// The rising indices of the frames that ffmpeg leaves out. This decodes the whole video.
    pub(crate) fn undecodable(&self) -> Result<Vec<u64>, BuildError> {
        let entries = "packet=pts,pos:frame=pkt_pos";
        let entries = probe(&self.path, self.file.as_ref(), entries)?.packets_and_frames;
        let decoded: HashSet<_> =
            entries.iter().filter_map(|frame| frame.pkt_pos.as_ref()).collect();
        if decoded.is_empty() {
            // Some frames did decode, so this ffprobe does not say where they came from.
            return Ok(Vec::new());
        }
        let packets = entries.iter().filter_map(|packet| Some((packet.pts, packet.pos.as_ref()?)));
        let mut packets: Vec<_> = packets.collect();
        // Packets are stored in the order of decoding, which need not be that of time.
        if packets.iter().all(|(pts, _)| pts.is_some()) {
            packets.sort_by_key(|&(pts, _)| pts);
        }
        let lost = (0..).zip(packets).filter(|(_, (_, place))| !decoded.contains(place));
        Ok(lost.map(|(index, _)| index).collect())
    }
}

/// `path` is the name to show for `file`.
fn probe(path: &Path, file: &Path, entries: &str) -> Result<Probe, BuildError> {
    let probed = command("ffprobe", file)
        .args(["-select_streams", "V:0", "-count_packets", "-of", "json=compact=1"])
        .args(["-show_entries", entries])
        .output()
        .map_err(|error| not_started("ffprobe", path, error))?;
    if !probed.status.success() {
        let cause = complaint(&probed.stderr, file);
        return Err(format!("it is no whole AVI, MP4 or MKV file ({cause})")).reading(path);
    }
    serde_json::from_slice(&probed.stdout).reading(path)
}

/// A running ffmpeg.
pub(crate) struct Decoder {
    child: Child,
    frames: ChildStdout,
    log: File,
    frame_len: usize,
    /// How many frames it has given.
    given: u64,
}

impl Decoder {
    pub(crate) fn given(&self) -> u64 {
        self.given
    }

    /// The next frame's samples.
    pub(crate) fn next_frame(&mut self) -> Option<Vec<u8>> {
        let mut frame = vec![0; self.frame_len];
        self.frames.read_exact(&mut frame).ok()?;
        self.given += 1;
        Some(frame)
    }

    pub(crate) fn has_complained(&self) -> bool {
        self.log.metadata().is_ok_and(|log| log.len() > 0)
    }

    /// Once the frames have run out: what went wrong, if anything.
    pub(crate) fn end(mut self, file: &Path) -> Option<String> {
        let mut end = || -> Result<_, Cause> {
            let status = self.child.wait()?;
            let mut log = Vec::new();
            self.log.rewind()?;
            (&self.log).take(4096).read_to_end(&mut log)?;
            Ok(match (log.is_empty(), status.success()) {
                (true, true) => None,
                (true, false) => Some(format!("ffmpeg ended with {status}")),
                (false, _) => Some(complaint(&log, file)),
            })
        };
        end().unwrap_or_else(|cause| Some(cause.to_string()))
    }
}

impl Drop for Decoder {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn command(program: &str, file: &Path) -> Command {
    // With `file:` in front, no name can pass for an option or an address. The lists keep a
    // playlist that is named like a video from opening anything else.
    let mut input = OsString::from("file:");
    input.push(file);
    let mut command = Command::new(program);
    command.args(["-v", "error", "-protocol_whitelist", "file"]);
    command.args(["-format_whitelist", "avi,mov,matroska"]);
    if program == "ffmpeg" {
        command.args(["-nostdin", "-noautorotate"]);
    }
    command.arg("-i").arg(input).stdin(Stdio::null());
    command
}

fn not_started(program: &'static str, path: &Path, error: io::Error) -> BuildError {
    match error.kind() {
        io::ErrorKind::NotFound => BuildError::NoFfmpeg { path: path.to_owned(), program },
        _ => BuildError::read(path, format!("{program} does not start: {error}")),
    }
}

/// The first line of ffmpeg's log, without the `[avi @ 0x55d0]` or the file name that leads it.
fn complaint(log: &[u8], file: &Path) -> String {
    let log = String::from_utf8_lossy(log).replace(&format!("file:{}: ", file.display()), "");
    let line = log.lines().next().unwrap_or_default();
    format!("ffmpeg: {}", line.rsplit_once("] ").map_or(line, |(_, message)| message))
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Probe {
    packets_and_frames: Vec<Entry>,
    streams: Vec<Stream>,
    library_versions: Vec<Library>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Stream {
    width: u64,
    height: u64,
    pix_fmt: String,
    nb_read_packets: String,
}

/// A packet with its place in the file, or a frame with that of its packet.
#[derive(Deserialize)]
struct Entry {
    pts: Option<i64>,
    pos: Option<String>,
    pkt_pos: Option<String>,
}

#[derive(Deserialize)]
struct Library {
    name: String,
    major: u32,
    minor: u32,
}

/// The pixels that ffmpeg is asked for.
#[derive(Debug, PartialEq)]
pub(crate) struct Output {
    pub(crate) channels: usize,
    pub(crate) bits: u32,
}

impl Output {
    /// Chooses so that ffmpeg changes no level: it would stretch 12 bits to 16, and its way from
    /// colour to grey rounds twice.
    fn keeping(pix_fmt: &str) -> Self {
        let colour =
            ["rgb", "bgr", "gbr", "pal", "bayer"].iter().any(|name| pix_fmt.contains(name));
        let deep = pix_fmt.strip_suffix("le").or(pix_fmt.strip_suffix("be"));
        let bits = match (deep.and_then(last_number), colour) {
            (Some(bits @ (9 | 10 | 12 | 14)), false) => bits as u32,
            (Some(9..=64), _) => 16,
            _ => 8,
        };
        Self { channels: if colour { 3 } else { 1 }, bits }
    }

    fn pix_fmt(&self) -> String {
        match (self.channels, self.bits) {
            (1, 8) => "gray".into(),
            (1, bits) => format!("gray{bits}le"),
            (_, 8) => "rgb24".into(),
            _ => "rgb48le".into(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_output_keeps_the_depth_and_colours_of_the_video() {
        let cases = [
            ("bgr24", "rgb24"),
            ("pal8", "rgb24"),
            ("rgb565le", "rgb24"),
            ("rgb48be", "rgb48le"),
            ("yuvj420p", "gray"),
            ("yuv420p10le", "gray10le"),
            ("gray12le", "gray12le"),
            ("gray16be", "gray16le"),
        ];
        for (stored, asked) in cases {
            assert_eq!(Output::keeping(stored).pix_fmt(), asked, "{stored}");
        }
    }
}
