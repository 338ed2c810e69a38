//! Ctrl-C, SIGTERM and SIGHUP, which end a command only once its temporary files are gone.

use std::sync::{Mutex, PoisonError};
use std::{io, process, thread};

use meltwatch_temporary::remove_all_before;

/// What a shell gives for a program that Ctrl-C has ended.
const INTERRUPTED: i32 = 130;

enum OnStop {
    Die,
    Call(Box<dyn FnOnce() + Send>),
    /// The command has been asked to stop, and is not waited for a second time.
    Exit,
}

static ON_STOP: Mutex<OnStop> = Mutex::new(OnStop::Die);

fn replace(on_stop: OnStop) -> OnStop {
    std::mem::replace(&mut ON_STOP.lock().unwrap_or_else(PoisonError::into_inner), on_stop)
}

/// While it lasts, the first Ctrl-C or SIGTERM asks the command to stop in good order.
pub(crate) struct OrderlyStop;

impl OrderlyStop {
    pub(crate) fn by(stop: impl FnOnce() + Send + 'static) -> Self {
        replace(OnStop::Call(Box::new(stop)));
        Self
    }
}

impl Drop for OrderlyStop {
    fn drop(&mut self) {
        replace(OnStop::Die);
    }
}

/// False if the command has no way to stop in good order.
fn ask_to_stop() -> bool {
    let mut on_stop = ON_STOP.lock().unwrap_or_else(PoisonError::into_inner);
    if matches!(*on_stop, OnStop::Die) {
        return false;
    }
    match std::mem::replace(&mut *on_stop, OnStop::Exit) {
        OnStop::Call(stop) => stop(),
        _ => remove_all_before(|| process::exit(INTERRUPTED)),
    }
    true
}

#[cfg(unix)]
pub(crate) fn watch() -> io::Result<()> {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
    use signal_hook::{iterator::Signals, low_level::emulate_default_handler};

    // `nohup` ignores SIGHUP, and a script's background job SIGINT. Only Linux tells without `unsafe`.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok());
    let is_ignored =
        move |signal| mask.map_or(signal == SIGHUP, |mask| mask >> (signal - 1) & 1 == 1);

    let hangup = (!is_ignored(SIGHUP)).then_some(SIGHUP);
    let mut signals = Signals::new([SIGINT, SIGTERM].into_iter().chain(hangup))?;
    let watch = move || {
        for signal in &mut signals {
            if (signal == SIGHUP || !ask_to_stop()) && !is_ignored(signal) {
                remove_all_before(|| drop(emulate_default_handler(signal)));
            }
        }
    };
    thread::Builder::new().name("signals".to_owned()).spawn(watch).map(drop)
}

#[cfg(not(unix))]
pub(crate) fn watch() -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let watch = move || {
        while runtime.block_on(tokio::signal::ctrl_c()).is_ok() {
            if !ask_to_stop() {
                remove_all_before(|| process::exit(INTERRUPTED));
            }
        }
    };
    thread::Builder::new().name("signals".to_owned()).spawn(watch).map(drop)
}
