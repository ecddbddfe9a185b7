//! A user's output array, which threads fill at different frames.

use std::marker::PhantomData;

use num_traits::AsPrimitive;

use super::{Element, Lookahead, Run, Shape};
use crate::error::{Result, ensure};

/// What can be written to a sink of any number type.
pub(crate) trait Value:
    AsPrimitive<u8> + AsPrimitive<u16> + AsPrimitive<u32> + AsPrimitive<i64> + AsPrimitive<f32> + AsPrimitive<f64>
{
}

impl Value for u32 {}
impl Value for f64 {}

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
        let extent = shape.extent()?;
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

    /// Fills the frames of `run` with rows that start `stride` apart.
    ///
    /// # Safety
    /// No other thread may write these frames at the same time.
    pub(crate) unsafe fn write<T: Value>(&self, run: Run, rows: &[T], stride: usize) {
        let (Some(last), Shape { columns, byte_swapped, .. }) = (run.len().checked_sub(1), self.shape) else {
            return;
        };
        assert!(
            run.frame(0).max(run.frame(last)) < self.shape.frames && last * stride + columns <= rows.len()
        );
        let (first, down) =
            (self.shape.offset(run.frame(0), 0), run.step().wrapping_mul(self.shape.frame_stride));
        let (first, across) = (self.origin.wrapping_offset(first), self.shape.column_stride);
        // The spans of a piece are written last first, which the processor does not foresee.
        let mut earlier = Lookahead { next: first.wrapping_offset(-down), stride: -down };
        // A row goes column by column, or as one part of `$size` columns, so that fewer stores wait for memory.
        macro_rules! write_as {
            ($type:ty) => {
                write_as!($type, columns, 1, byte_swapped)
            };
            ($type:ty, $parts:expr, $size:literal, $byte_swapped:expr) => {
                for index in 0..run.len() {
                    earlier.fetch_next();
                    for part in 0..$parts {
                        // SAFETY: `rows` reaches the last row, frame and columns lie in the array, and the
                        // caller has the frames to itself.
                        unsafe {
                            let values: [_; $size] = std::array::from_fn(|column| {
                                let value: $type = rows.get_unchecked(index * stride + part + column).as_();
                                let mut bytes = value.to_ne_bytes();
                                if $byte_swapped {
                                    bytes.reverse();
                                }
                                bytes
                            });
                            let at = first.offset(index as isize * down + part as isize * across);
                            at.cast::<[[u8; size_of::<$type>()]; $size]>().write(values);
                        }
                    }
                }
            };
        }
        match self.shape.element {
            // The usual arrays have loops of their own.
            Element::I32 if columns == 1 && !byte_swapped => write_as!(u32, 1, 1, false),
            Element::F64 if across == 8 && !byte_swapped => match columns {
                2 => write_as!(f64, 1, 2, false),
                3 => write_as!(f64, 1, 3, false),
                4 => write_as!(f64, 1, 4, false),
                5 => write_as!(f64, 1, 5, false),
                6 => write_as!(f64, 1, 6, false),
                7 => write_as!(f64, 1, 7, false),
                8 => write_as!(f64, 1, 8, false),
                _ => write_as!(f64, columns, 1, false),
            },
            Element::I8 | Element::U8 => write_as!(u8),
            Element::I16 | Element::U16 => write_as!(u16),
            Element::I32 | Element::U32 => write_as!(u32),
            Element::I64 | Element::U64 => write_as!(i64),
            Element::F32 => write_as!(f32),
            Element::F64 => write_as!(f64),
        }
    }
}
