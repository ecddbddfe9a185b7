//! A user's output array, which threads fill at different frames.

use std::marker::PhantomData;

use super::{Element, Shape};
use crate::error::{Result, ensure};

pub struct Sink<'a> {
    origin: *mut u8,
    shape: Shape,
    borrowed: PhantomData<&'a mut [u8]>,
}

// SAFETY: the only access is `write`, whose callers keep threads to different frames.
unsafe impl Sync for Sink<'_> {}
// SAFETY: a sink is an exclusive borrow of plain bytes.
unsafe impl Send for Sink<'_> {}

impl<'a> Sink<'a> {
    /// `bytes` is exactly the extent of `shape`.
    pub fn new(bytes: &'a mut [u8], shape: Shape) -> Result<Self> {
        let extent = shape.extent();
        ensure(extent.len() == bytes.len(), "the array's shape does not match its memory")?;
        // SAFETY: the extent is `bytes`, which is borrowed exclusively for 'a.
        Ok(unsafe { Self::from_raw(bytes.as_mut_ptr().wrapping_offset(-extent.start), shape) })
    }

    /// # Safety
    /// The elements of `shape` at `origin` must be writable, and used by nothing else, for `'a`.
    pub(crate) unsafe fn from_raw(origin: *mut u8, shape: Shape) -> Self {
        Self { origin, shape, borrowed: PhantomData }
    }

    pub(crate) fn fits(&self, frames: usize, columns: usize) -> bool {
        (self.shape.frames, self.shape.columns) == (frames, columns)
    }

    /// # Safety
    /// No other thread may write this frame at the same time.
    #[inline]
    pub(crate) unsafe fn write(&self, frame: usize, values: &[f64]) {
        assert!(frame < self.shape.frames && values.len() <= self.shape.columns);
        macro_rules! write_as {
            ($type:ty) => {
                for (column, &value) in values.iter().enumerate() {
                    let mut bytes = (value as $type).to_ne_bytes();
                    if self.shape.byte_swapped {
                        bytes.reverse();
                    }
                    let at = self.origin.wrapping_offset(self.shape.offset(frame, column));
                    // SAFETY: frame and column lie in the array, and the caller has the frame to itself.
                    unsafe { at.cast::<[u8; size_of::<$type>()]>().write(bytes) }
                }
            };
        }
        match self.shape.element {
            Element::I8 | Element::U8 => write_as!(u8),
            Element::I16 | Element::U16 => write_as!(u16),
            Element::I32 | Element::U32 => write_as!(u32),
            Element::I64 | Element::U64 => write_as!(i64),
            Element::F32 => write_as!(f32),
            Element::F64 => write_as!(f64),
        }
    }
}
