//! Runs the installed `ffprobe` and `ffmpeg`.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::OnceLock;

use serde::Deserialize;

use crate::BuildError;
use crate::error::{Cause, InFile};
use crate::names::last_number;
use crate::options::VideoRange;

/// The versions of libavformat in ffmpeg 5.1 and 7.1, which changed options.
const FPS_MODE_SINCE: (u32, u32) = (59, 27);
const CONTAINER_CROP_SINCE: (u32, u32) = (61, 5);

/// Asks ffprobe for `entries` of the first video stream. `path` is the name to show for `file`.
pub(crate) fn probe(path: &Path, file: &Path, entries: &str) -> Result<Probe, BuildError> {
    let probed = command("ffprobe", &[], file)
        .args(["-select_streams", "V:0", "-of", "json=compact=1", "-show_entries", entries])
        .output()
        .map_err(|error| not_started("ffprobe", path, error))?;
    if !probed.status.success() {
        let cause = complaint(&probed.stderr, file);
        return Err(format!("it is no whole AVI, MP4 or MKV file ({cause})")).reading(path);
    }
    serde_json::from_slice(&probed.stdout).reading(path)
}

/// Starts ffmpeg on `file`, whose frames have `pixels` pixels each.
pub(crate) fn decode(
    path: &Path,
    file: &Path,
    output: Output,
    pixels: usize,
) -> Result<Decoder, BuildError> {
    let version = libavformat_version(path)?;
    let mut options = vec!["-nostdin", "-noautorotate"];
    if version >= CONTAINER_CROP_SINCE {
        // ffprobe gives the size before a container's crop, and older versions never apply one.
        options.extend(["-apply_cropping", "codec"]);
    }
    let sync_option = if version >= FPS_MODE_SINCE { "-fps_mode" } else { "-vsync" };
    // Frames that share a time stamp, as those of a fast camera do in MKV, are renumbered.
    let filters = match output.range {
        None => "setpts=N/TB",
        Some(VideoRange::Full) => "setpts=N/TB,scale=in_range=pc:out_range=pc",
        Some(VideoRange::Limited) => "setpts=N/TB,scale=in_range=tv:out_range=pc",
    };
    // Complaints go to a file: a pipe that nobody reads would fill up and stall ffmpeg.
    let log = tempfile::tempfile().reading(path)?;
    let mut child = command("ffmpeg", &options, file)
        .args(["-map", "0:V:0", sync_option, "passthrough", "-vf", filters, "-enc_time_base", "1"])
        .args(["-f", "rawvideo", "-pix_fmt", &output.pix_fmt(), "pipe:1"])
        .stdout(Stdio::piped())
        .stderr(log.try_clone().reading(path)?)
        .spawn()
        .map_err(|error| not_started("ffmpeg", path, error))?;
    let frames = child.stdout.take().expect("standard output is piped");
    let frame_len = pixels * output.channels * output.bits.div_ceil(8) as usize;
    Ok(Decoder { child, frames, log, frame_len, given: 0 })
}

/// That of ffmpeg, which need not be that of ffprobe. `path` is the video that needs it.
fn libavformat_version(path: &Path) -> Result<(u32, u32), BuildError> {
    static VERSION: OnceLock<(u32, u32)> = OnceLock::new();
    if let Some(&version) = VERSION.get() {
        return Ok(version);
    }
    let said = Command::new("ffmpeg").arg("-version").stdin(Stdio::null()).output();
    let said = said.map_err(|error| not_started("ffmpeg", path, error))?.stdout;
    let said = String::from_utf8_lossy(&said);
    let line = said.lines().find_map(|line| line.strip_prefix("libavformat")).unwrap_or_default();
    let mut numbers = line.split('.').map_while(|number| number.trim().parse().ok());
    Ok(*VERSION.get_or_init(|| numbers.next().zip(numbers.next()).unwrap_or(FPS_MODE_SINCE)))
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

fn command(program: &str, options: &[&str], file: &Path) -> Command {
    // With `file:` in front, no name can pass for an option or an address. The lists keep a
    // playlist that is named like a video from opening anything else.
    let mut input = OsString::from("file:");
    input.push(file);
    let mut command = Command::new(program);
    command.args(["-v", "error", "-protocol_whitelist", "file"]);
    command.args(["-format_whitelist", "avi,mov,matroska"]);
    command.args(options).arg("-i").arg(input).stdin(Stdio::null());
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
pub(crate) struct Probe {
    pub(crate) packets: Vec<Entry>,
    pub(crate) packets_and_frames: Vec<Entry>,
    pub(crate) streams: Vec<Stream>,
    pub(crate) format: Format,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Stream {
    pub(crate) width: u64,
    pub(crate) height: u64,
    pub(crate) pix_fmt: String,
    pub(crate) color_range: String,
    pub(crate) codec_name: String,
    pub(crate) profile: String,
    pub(crate) avg_frame_rate: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Format {
    pub(crate) format_name: String,
}

/// A packet with its place in the file, or a frame with that of its packet.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct Entry {
    pub(crate) pts: Option<i64>,
    pub(crate) dts: Option<i64>,
    pub(crate) pos: Option<String>,
    pub(crate) pkt_pos: Option<String>,
    flags: String,
    size: String,
}

impl Entry {
    /// An edit list hides the packets before a cut, which are only there to decode the others.
    pub(crate) fn is_shown(&self) -> bool {
        !self.flags.contains('D') && self.size != "0"
    }
}

/// The pixels that ffmpeg is asked for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Output {
    pub(crate) channels: usize,
    pub(crate) bits: u32,
    /// The range that the luma is taken to have. `None` for colours, and for grey as stored.
    pub(crate) range: Option<VideoRange>,
}

impl Output {
    /// Chooses so that ffmpeg changes no level: it would stretch 12 bits to 16, and its way from
    /// colour to grey rounds twice.
    pub(crate) fn keeping(pix_fmt: &str) -> Self {
        let colour =
            ["rgb", "bgr", "gbr", "pal", "bayer"].iter().any(|name| pix_fmt.contains(name));
        let deep = pix_fmt.strip_suffix("le").or(pix_fmt.strip_suffix("be"));
        let bits = match (deep.and_then(last_number), colour) {
            (Some(bits @ (9 | 10 | 12 | 14)), false) => bits as u32,
            (Some(9..=64), _) => 16,
            _ => 8,
        };
        Self { channels: if colour { 3 } else { 1 }, bits, range: None }
    }

    fn pix_fmt(self) -> String {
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
