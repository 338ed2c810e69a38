//! Sorts a camera's frames into dark ones and prepared pictures, and cuts those into windows.
//!
//! The camera model takes out what the camera added, and each picture is centred on its pool,
//! turned to the scan and scaled to the size that the process model expects. What is left is for
//! the network.

mod backdrop;
mod clock_rate;
mod counts;
mod coverage;
mod crops;
mod dropouts;
mod following;
mod frame_sink;
mod machine;
mod notes;
mod picture_check;
mod prepared;
mod preparing;
mod replay;
mod rules;
mod scan;
mod sensors;
mod windower;

pub use self::backdrop::{Backdrop, BackdropCells, CELLS_PER_PIXEL};
pub use self::counts::Counts;
pub use self::coverage::{Coverage, Interval};
pub(crate) use self::crops::Crops;
pub use self::frame_sink::FrameSink;
pub use self::machine::{Commands, Machine, NOMINAL_RATE_HZ, Placement, Process, RATES_HZ, Timing};
pub use self::notes::{Note, Topic};
pub use self::picture_check::PictureState;
pub(crate) use self::prepared::LEAST_PICTURES;
pub use self::prepared::{OFFSET, PreparedFrame, PreparedFrames, STEP, TRACK_START, ZOOM};
pub use self::preparing::Intake;
pub(crate) use self::preparing::IntakeState;
pub use self::rules::Rules;
pub use self::scan::Scan;
pub use self::sensors::{Departure, SensorLine, Sensors};
pub(crate) use self::windower::{Pending, Windower};
