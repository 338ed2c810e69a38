//! Follows the scan's direction from frame to frame.

use crate::{Direction, Mounting, Position};

/// The weight that a track's earlier tails keep at each new frame.
const MEMORY: f32 = 0.6;
/// The cosine beyond which two directions belong to different tracks.
const SAME_TRACK: f32 = 0.7;
/// The factor by which a step may be longer than the one before it on the same track.
const SAME_PACE: f32 = 1.2;

/// The scan's direction in one lit frame, by both ways of telling.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Heading {
    /// From the pool's tail, smoothed along the track.
    pub seen: Direction,
    /// The commanded move, on the plate, where positions show one.
    pub on_plate: Option<Direction>,
}

/// The state of one track: a run of lit frames with no dark one or gap between them.
#[derive(Debug, Clone, Default)]
pub struct HeadingTracker {
    tails: Direction,
    position: Option<Position>,
    step: Option<Direction>,
}

impl HeadingTracker {
    /// Whether the heading at `position` can be told only from the next frame's position, as at
    /// the start of a track. Otherwise a frame need not wait for its successor.
    pub fn needs_next(&self, position: Option<Position>) -> bool {
        // A jump to the next track may point much the same way as the last, but is longer.
        let follows = |(now, before): (Direction, Direction)| {
            now.agreement(before) > SAME_TRACK && now.length() < SAME_PACE * before.length()
        };
        position.is_some() && !self.arrival(position).zip(self.step).is_some_and(follows)
    }

    /// Takes the track's next frame. `next` is the position of the frame after it, if that belongs
    /// to the track and [`HeadingTracker::needs_next`] asked for it.
    pub fn advance(
        &mut self,
        away_from_tail: Direction,
        position: Option<Position>,
        next: Option<Position>,
        mounting: Option<Mounting>,
    ) -> Heading {
        // A clear tail in a new direction is a turn. A faint one is noise, and changes little.
        let clear = away_from_tail.length() > 0.5 * (1.0 - MEMORY) * self.tails.length();
        let turned = clear && away_from_tail.agreement(self.tails) < SAME_TRACK;
        self.tails = self.tails.scaled(if turned { 0.0 } else { MEMORY }).plus(away_from_tail);

        let arrival = self.arrival(position);
        let departure = position.zip(next).and_then(|(here, next)| Direction::between(here, next));
        let on_plate = match (arrival, departure, mounting) {
            // A corner, or a jump to the next track: the tail tells which move the frame is part of.
            (Some(arrival), Some(departure), Some(mounting)) => {
                let fit = |step| mounting.in_frame(step).agreement(self.tails);
                Some(if fit(arrival) > fit(departure) { arrival } else { departure })
            }
            _ => departure.or(arrival),
        };
        (self.position, self.step) = (position, on_plate);
        Heading { seen: self.tails, on_plate }
    }

    /// The move from the track's latest frame to `position`.
    pub fn arrival(&self, position: Option<Position>) -> Option<Direction> {
        Direction::between(self.position?, position?)
    }
}
