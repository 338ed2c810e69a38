//! Frames to and from their messages.

use std::sync::Arc;

use bytes::Buf;
use meltwatch_frames::{
    CommandedTrack, Frame, FrameFormat, FrameInfo, PixelFormat, Position, SensorReadings,
};

use crate::v1;

const PIXEL_FORMATS: [(v1::PixelFormat, PixelFormat); 8] = [
    (v1::PixelFormat::Mono8, PixelFormat::Mono8),
    (v1::PixelFormat::Mono10, PixelFormat::Mono10),
    (v1::PixelFormat::Mono12, PixelFormat::Mono12),
    (v1::PixelFormat::Mono16, PixelFormat::Mono16),
    (v1::PixelFormat::Mono12p, PixelFormat::Mono12p),
    (v1::PixelFormat::Mono12Packed, PixelFormat::Mono12Packed),
    (v1::PixelFormat::Mono10p, PixelFormat::Mono10p),
    (v1::PixelFormat::Mono10Packed, PixelFormat::Mono10Packed),
];

impl From<PixelFormat> for v1::PixelFormat {
    fn from(format: PixelFormat) -> Self {
        let known = PIXEL_FORMATS.iter().find(|(_, known)| *known == format);
        known.map_or(Self::Unspecified, |&(wire, _)| wire)
    }
}

impl From<Position> for v1::Position {
    fn from(Position { x_mm, y_mm }: Position) -> Self {
        Self { x_mm, y_mm }
    }
}

impl From<FrameInfo> for v1::FrameInfo {
    fn from(FrameInfo { index, time_ns, part, position, power_w, .. }: FrameInfo) -> Self {
        Self { index, time_ns, part, position: position.map(Into::into), power_w, measured: None }
    }
}

fn pack_info(frame: &Frame) -> v1::FrameInfo {
    let SensorReadings { power_w, position, photodiode, .. } = frame.measured;
    let measured = v1::Measured { power_w, position: position.map(Into::into), photodiode };
    let measured = (frame.measured != SensorReadings::default()).then_some(measured);
    v1::FrameInfo { measured, ..frame.info.into() }
}

/// `None` if a reading is not a number.
fn unpack_measured(
    v1::Measured { power_w, position, photodiode }: v1::Measured,
) -> Option<SensorReadings> {
    let mut measured = SensorReadings::default();
    (measured.power_w, measured.photodiode) = (power_w, photodiode);
    measured.position = position.map(|at| Position { x_mm: at.x_mm, y_mm: at.y_mm });
    let coordinates = position.into_iter().flat_map(|at| [at.x_mm, at.y_mm]);
    coordinates.chain(power_w).chain(photodiode).all(f32::is_finite).then_some(measured)
}

impl v1::Commanded {
    /// What these `frames` tell of their layer, if anything.
    pub fn pack(frames: &[Frame]) -> Option<Self> {
        let pack = |track: &CommandedTrack| v1::CommandedTrack {
            part: track.part,
            name: track.name.clone(),
            unseen_frames: track.unseen_frames as f32,
            other_lasers_frames: track.other_lasers_frames as f32,
        };
        let tracks = frames.iter().flat_map(|frame| frame.commanded.as_deref()).flatten();
        Some(Self { tracks: tracks.map(pack).collect() }).filter(|it| !it.tracks.is_empty())
    }

    /// For [`Frame::commanded`], or what is wrong with it.
    pub fn unpack(&self) -> Result<Arc<[CommandedTrack]>, String> {
        let unpack = |wire: &v1::CommandedTrack| {
            let (mut track, frames) =
                (CommandedTrack::default(), [wire.unseen_frames, wire.other_lasers_frames]);
            [track.unseen_frames, track.other_lasers_frames] = frames.map(f64::from);
            (track.part, track.name) =
                (wire.part, wire.name.chars().filter(|it| !it.is_control()).take(64).collect());
            let is_sound = frames.iter().all(|it| (0.0..=f32::MAX).contains(it));
            is_sound
                .then_some(track)
                .ok_or_else(|| format!("a commanded track has {frames:?} frames"))
        };
        match self.tracks.len() {
            ..=CommandedTrack::MOST => self.tracks.iter().map(unpack).collect(),
            _ => Err(format!("the limit is {} commanded tracks", CommandedTrack::MOST)),
        }
    }
}

impl From<StreamMessage> for v1::StreamFramesRequest {
    fn from(message: StreamMessage) -> Self {
        Self { message: Some(message) }
    }
}

pub(crate) type StreamMessage = v1::stream_frames_request::Message;

impl v1::Start {
    /// The format of the stream's frames, or what is wrong with it.
    pub fn format(&self) -> Result<FrameFormat, String> {
        let (_, pixels) = PIXEL_FORMATS
            .into_iter()
            .find(|(wire, _)| *wire == self.pixel_format())
            .ok_or_else(|| format!("pixel_format {} names no format", self.pixel_format))?;
        FrameFormat::new(self.width, self.height, pixels).map_err(|error| error.to_string())
    }
}

impl v1::FrameBatch {
    /// Copies the pixels of `frames`, which are of one layer and one format, into one message.
    pub fn pack(frames: &[Frame]) -> Self {
        let pixels: Vec<&[u8]> = frames.iter().map(|frame| &frame.data()[..]).collect();
        Self {
            layer: frames.first().map_or(0, |frame| frame.info.layer),
            frames: frames.iter().map(pack_info).collect(),
            pixels: pixels.concat().into(),
            ends_layer: false,
        }
    }

    /// The frames, which share the message's pixels, or what is wrong with the batch.
    pub fn unpack(&self, format: FrameFormat) -> Result<Vec<Frame>, String> {
        self.unpack_with(self.pixels.clone(), format)
    }

    /// Like [`Self::unpack`], for `pixels` that were decoded apart from the message and may lie in
    /// several pieces. Only a frame that spans two pieces is copied.
    pub fn unpack_with(
        &self,
        mut pixels: impl Buf,
        format: FrameFormat,
    ) -> Result<Vec<Frame>, String> {
        let (count, size, found) = (self.frames.len(), format.byte_len(), pixels.remaining());
        if count.checked_mul(size) != Some(found) {
            return Err(format!(
                "a batch of {count} {format} frames of {size} bytes each has {found} bytes of pixels"
            ));
        }
        let frame = |wire: &v1::FrameInfo| {
            let &v1::FrameInfo { index, time_ns, part, position, power_w, measured } = wire;
            let position = position.map(|at| Position { x_mm: at.x_mm, y_mm: at.y_mm });
            let coordinates = position.into_iter().flat_map(|at| [at.x_mm, at.y_mm]);
            if !coordinates.chain(power_w).all(f32::is_finite) {
                return Err(format!("the position or power of frame {index} is not a number"));
            }
            let info = FrameInfo { layer: self.layer, index, time_ns, part, position, power_w };
            let pixels = pixels.copy_to_bytes(size);
            let mut frame = Frame::new(info, format, pixels).map_err(|error| error.to_string())?;
            frame.measured = unpack_measured(measured.unwrap_or_default())
                .ok_or_else(|| format!("a measured value of frame {index} is not a number"))?;
            Ok(frame)
        };
        self.frames.iter().map(frame).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frames(format: FrameFormat) -> Vec<Frame> {
        let frame = |index| {
            let position = Some(Position { x_mm: 1.5, y_mm: index as f32 });
            let info = FrameInfo { layer: 3, index, position, ..FrameInfo::default() };
            let pixels = vec![index as u8; format.byte_len()];
            let mut frame = Frame::new(info, format, pixels.into()).unwrap();
            if index == 7 {
                (frame.measured.power_w, frame.measured.photodiode) = (Some(190.0), Some(0.9));
                frame.measured.position = Some(Position { x_mm: 1.4, y_mm: 7.1 });
            }
            frame
        };
        (5..8).map(frame).collect()
    }

    #[test]
    fn frames_of_every_format_come_back_without_a_copy() {
        for (wire, pixels) in PIXEL_FORMATS {
            assert_eq!(v1::PixelFormat::from(pixels), wire);
            let start =
                v1::Start { width: 3, height: 3, pixel_format: wire.into(), ..Default::default() };
            let format = start.format().unwrap();
            let batch = v1::FrameBatch::pack(&frames(format));
            let unpacked = batch.unpack(format).unwrap();
            assert_eq!(unpacked, frames(format));
            assert_eq!(unpacked[0].data().as_ptr(), batch.pixels.as_ptr());
        }
    }

    #[test]
    fn a_malformed_batch_says_what_is_wrong() {
        let format = FrameFormat::new(4, 2, PixelFormat::Mono8).unwrap();
        let mut batch = v1::FrameBatch::pack(&frames(format));
        assert_eq!(batch.frames[0].measured, None);
        batch.frames[2].measured.as_mut().unwrap().photodiode = Some(f32::INFINITY);
        assert!(batch.unpack(format).unwrap_err().contains("measured value of frame 7"));
        batch.frames[1].power_w = Some(f32::NAN);
        assert!(batch.unpack(format).unwrap_err().contains("frame 6"));
        batch.pixels.truncate(23);
        assert!(batch.unpack(format).unwrap_err().contains("has 23 bytes"));
    }
}
