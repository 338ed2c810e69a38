//! Measures the frame rate that this machine holds, through the real service.

use std::time::{Duration, Instant};

use anyhow::Context;
use meltwatch_api::{Client, ClientOptions, ReplayOptions};
use meltwatch_detect::Model;
use meltwatch_frames::{Frame, FrameFormat, FrameInfo, Optics, PixelFormat};
use meltwatch_server::{Config, Service};
use meltwatch_sim::{Scenario, Simulation};
use meltwatch_temporary::Temporary;

use crate::device::DeviceArgs;

/// The model that fits the simulator's default camera.
pub(crate) const DEMO_MODEL: &[u8] = include_bytes!("../../../models/demo.model");
/// The frames that are made beforehand, and streamed again and again.
const FRAMES: usize = 4000;

/// The frames a second of one camera that go through gRPC, the detector and the journal, with the
/// sender on the same cores.
pub(crate) fn frames_per_second(
    model: Model,
    device: &DeviceArgs,
    duration: Duration,
) -> anyhow::Result<f64> {
    let frames = frames_for(&model.preparation().optics)?;
    let data = Temporary::folder().context("cannot make a temporary folder for the journal")?;
    tokio::runtime::Runtime::new()?.block_on(async {
        let device = device.clone();
        let engine = move |model: &Model| Ok(device.engine(model)?);
        let service = Service::start(Config::new(data.path()), model, engine).await?;
        let client = Client::connect(&ClientOptions::new(service.grpc_url())).await?;
        let (mut started, count) = (None, frames.len() as u64);
        let stream = frames.into_iter().cycle().zip(0..).map(move |(mut frame, index)| {
            // Within one layer, the frames would be a camera's replay.
            let (layer, index) = (1 + (index / count) as u32, index % count);
            frame.info = FrameInfo { layer, index, time_ns: None, ..frame.info };
            frame
        });
        let stream = stream
            .take_while(move |_| started.get_or_insert_with(Instant::now).elapsed() < duration);
        let report = client.replay(stream, ReplayOptions::new("bench", "bench"), |_| {}).await;
        service.shutdown().await?;
        Ok(report?.frames_per_second)
    })
}

/// A simulated build as a camera with these `optics` would see it.
fn frames_for(optics: &Optics) -> anyhow::Result<Vec<Frame>> {
    let simulation = Simulation::new(&Scenario::named("sound")?, 0)?;
    let seen = Model::from_bytes(DEMO_MODEL)?.preparation().optics;
    let is_deep = optics.bits > 8;
    let pixels = if is_deep { PixelFormat::Mono16 } else { PixelFormat::Mono8 };
    let format = FrameFormat::new(optics.width, optics.height, pixels)?;
    // Beyond the simulated frame, its background repeats.
    let step = (seen.pool_area_px / optics.pool_area_px).sqrt();
    let source = |at: u32, [centre, seen_centre]: [f32; 2], side: u32| {
        let at = ((at as f32 + 0.5 - centre) * step + seen_centre).floor() as i64;
        (if (0..side.into()).contains(&at) { at } else { at.rem_euclid(8) }) as u32
    };
    let gain = (optics.peak_level - optics.dark_level) / (seen.peak_level - seen.dark_level);
    let resample = |frame: Frame| {
        let mut data = Vec::with_capacity(format.byte_len());
        for y in 0..optics.height {
            let row = seen.width * source(y, [optics.pool_y_px, seen.pool_y_px], seen.height);
            for x in 0..optics.width {
                let at = row + source(x, [optics.pool_x_px, seen.pool_x_px], seen.width);
                let light = f32::from(frame.data()[at as usize]) - seen.dark_level;
                let level = (optics.dark_level + gain * light).round() as u16;
                data.extend(&level.to_le_bytes()[..=usize::from(is_deep)]);
            }
        }
        Ok(Frame::new(frame.info, format, data.into())?)
    };
    let count = FRAMES.min((256 << 20) / format.byte_len()).max(2);
    simulation.layer(1).frames().take(count).map(resample).collect()
}
