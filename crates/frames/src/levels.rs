//! A frame's pixels as integers. Eight bits are used as they are stored, which spares a copy.

/// The integers that a frame's pixels can be.
pub(crate) trait Level: Copy + Ord + Default + Into<u16> {
    #[inline(always)]
    fn word(self) -> u16 {
        self.into()
    }

    #[inline(always)]
    fn whole(self) -> i32 {
        self.word().into()
    }

    #[inline(always)]
    fn real(self) -> f32 {
        self.word().into()
    }
}

impl Level for u8 {}
impl Level for u16 {}

/// A frame's pixels, row by row.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Pixels<'a> {
    Bytes(&'a [u8]),
    Words(&'a [u16]),
}

/// A frame's grey levels, and what to subtract from each of its rows.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Levels<'a> {
    pub(crate) pixels: Pixels<'a>,
    pub(crate) offsets: &'a [f32],
}
