//! The list of alterations.

use meltwatch_detect::internal::Class;

use self::Alteration::{OfLight, OfModes, Unexplained};
use super::changes::Change;
use super::modes::ModeChange;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Alteration {
    OfLight(Change),
    OfModes(ModeChange),
    /// The pool is cropped as it is without commands, where that makes it clearly larger or smaller.
    Unexplained,
}

/// Each kind of alteration. Some come several times: a pool of the wrong size is the commonest sign
/// of trouble, and spots and shifts have the most ways to be made.
pub(super) const KINDS: [(Class, Alteration); 21] = [
    (Class::Lasting, OfLight(Change::Glow)),
    (Class::Lasting, OfLight(Change::Spot)),
    (Class::Lasting, OfLight(Change::Specks)),
    (Class::Lasting, OfLight(Change::Gain)),
    (Class::Lasting, OfLight(Change::Size)),
    (Class::Lasting, OfLight(Change::Shape)),
    (Class::Lasting, OfLight(Change::Sharpness)),
    (Class::Lasting, OfLight(Change::Place)),
    (Class::Lasting, Unexplained),
    (Class::Lasting, OfModes(ModeChange::Size)),
    (Class::Lasting, OfModes(ModeChange::Size)),
    (Class::Lasting, OfModes(ModeChange::Size)),
    (Class::Lasting, OfModes(ModeChange::Shift)),
    (Class::Lasting, OfLight(Change::Spot)),
    (Class::Motion, OfModes(ModeChange::Size)),
    (Class::Motion, OfLight(Change::Shape)),
    (Class::Motion, OfLight(Change::Place)),
    (Class::Motion, OfModes(ModeChange::Shift)),
    (Class::Motion, OfModes(ModeChange::Shift)),
    (Class::Motion, OfModes(ModeChange::Order)),
    (Class::Motion, OfModes(ModeChange::Stillness)),
];
