//! Says why an event was recorded, in an engineer's words.

use crate::{Cause, Causes, PoolFeatures};

/// The share by which area or brightness must differ from normal to be worth a word.
const NOTABLE: f32 = 0.12;

/// The `headline` comes first, and the charts last.
pub(crate) fn reason(
    headline: &str,
    causes: Causes,
    look: PoolFeatures,
    normal: PoolFeatures,
) -> String {
    let charts: Vec<_> = causes.iter().map(finding).collect();
    format!("{headline}. {}. Found by: {}.", pool(look, normal), charts.join("; "))
}

fn finding(cause: Cause) -> &'static str {
    match cause {
        Cause::T2 => "unusual pool shape (T²)",
        Cause::S2High => "frames unlike any in training (S² high)",
        Cause::S2Low => "frames plainer than any in training (S² low)",
        Cause::Lasting => "a difference that lasts (lasting)",
        Cause::Motion => "unusual change from frame to frame (motion)",
        Cause::Measured => "a sensor that disagrees with the commands (measured)",
        Cause::Drift => "the pool has drifted since training (drift)",
        Cause::MissingPool => "no pool while the laser is on",
        Cause::Frozen => "the camera repeats one image",
        Cause::Picture => "a picture unlike the trained camera's",
    }
}

fn pool(look: PoolFeatures, normal: PoolFeatures) -> String {
    let compare = |value: f32, normal: f32| match value / normal - 1.0 {
        change if change >= NOTABLE && change.is_finite() => {
            format!("{:.0} % above normal", 100.0 * change)
        }
        change if change <= -NOTABLE => format!("{:.0} % below normal", -100.0 * change),
        _ => "normal".to_owned(),
    };
    let spatter = match look.spatter_px > 3.0 * normal.spatter_px + 0.02 * normal.area_px {
        true => format!(
            "{:.0} px of spatter, against {:.1} normally",
            look.spatter_px, normal.spatter_px
        ),
        false => "no unusual spatter".to_owned(),
    };
    let (area, brightness) =
        (compare(look.area_px, normal.area_px), compare(look.brightness, normal.brightness));
    format!("Area {area}, brightness {brightness}, {spatter}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reason_names_the_charts_and_the_differences() {
        let normal = PoolFeatures { area_px: 200.0, brightness: 300.0, spatter_px: 0.5 };
        let look = PoolFeatures { area_px: 100.0, brightness: 310.0, spatter_px: 40.0 };
        assert_eq!(
            reason("Spatter", [Cause::T2, Cause::Lasting].into_iter().collect(), look, normal),
            "Spatter. Area 50 % below normal, brightness normal, 40 px of spatter, against 0.5 \
             normally. Found by: unusual pool shape (T²); a difference that lasts (lasting)."
        );
    }
}
