//! A layer's frames, drawn one by one.

use std::sync::Arc;

use meltwatch_frames::{Frame, FrameInfo};

use crate::Scenario;
use crate::exposure::{Exposure, Exposures};
use crate::path::Step;
use crate::plan::Plan;
use crate::pool::{Lobe, Pool};

/// The grey levels of haze round a pool behind a window that scatters all light.
const HAZE_LEVEL: f32 = 12.0;

/// The frames of one [`Layer`](crate::Layer), each with its time, position and power.
#[derive(Debug, Clone)]
pub struct Frames {
    plan: Arc<Plan>,
    exposures: Exposures,
    left: usize,
    light: Vec<f32>,
    /// The image that a frozen camera repeats.
    stuck: Option<Vec<u8>>,
}

impl Frames {
    pub(crate) fn new(plan: Arc<Plan>) -> Self {
        let (exposures, light) = (Exposures::new(Arc::clone(&plan)), plan.sensor.darkness());
        Self { left: plan.frame_count(), plan, exposures, light, stuck: None }
    }

    fn draw(&mut self, pool: &Pool, step: &Step) {
        let Scenario { gas, optics, camera, .. } = &*self.plan.scenario;
        let (at, clearness) = (step.command.position, optics.clearness(self.plan.number));
        let (passed, shift_px) =
            (camera.gain * clearness * optics.transmission(at), optics.shift_px(at));
        let haze_level = HAZE_LEVEL * (1.0 - clearness) * pool.light * pool.area;
        let haze = (haze_level > 0.0).then(|| Lobe::round([0.0; 2], 14.0, haze_level));
        for lobe in pool.lobes().chain(gas.plume(pool, step.heading)).chain(haze) {
            let lobe = Lobe { peak: passed * lobe.peak, ..lobe };
            self.plan.sensor.draw(&mut self.light, &lobe, step.heading, shift_px);
        }
    }

    fn take_frame(&mut self, mut exposure: Exposure) -> Frame {
        let step = self.plan.path.steps[exposure.step];
        let mut pixels = self.stuck.take().unwrap_or_else(|| {
            if let Some(pool) = &exposure.pool {
                self.draw(pool, &step);
            }
            self.plan.sensor.read_out(&mut self.light, &mut exposure.rng)
        });
        self.stuck = exposure.freezes.then(|| pixels.clone());

        let info = FrameInfo {
            layer: self.plan.number,
            index: exposure.index as u64,
            time_ns: Some(self.plan.start_ns.saturating_add(exposure.time_ns)),
            part: self.plan.told(step.command.part),
            position: Some(step.command.position),
            power_w: Some(step.command.power_w),
        };
        let format = self.plan.sensor.format;
        self.plan.scenario.defects.mark(&mut pixels, format, &info);
        Frame::new(info, format, pixels.into())
            .expect("the sensor fills exactly one frame of its format")
    }
}

impl Iterator for Frames {
    type Item = Frame;

    fn next(&mut self) -> Option<Frame> {
        loop {
            // A lost frame is taken all the same, since a frozen camera may repeat it.
            let exposure = self.exposures.next()?;
            let is_lost = self.plan.lost[exposure.index];
            let frame = self.take_frame(exposure);
            if !is_lost {
                self.left -= 1;
                return Some(frame);
            }
        }
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl ExactSizeIterator for Frames {}
