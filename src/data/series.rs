//! A borrowed trajectory, and evenly spaced runs of its frames.

use std::ops::Range;

use super::Lookahead;
use crate::error::{Result, ensure};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Element {
    I8,
    I16,
    I32,
    I64,
    U8,
    U16,
    U32,
    U64,
    F32,
    F64,
}

impl Element {
    pub fn size(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::I32 | Self::U32 | Self::F32 => 4,
            Self::I64 | Self::U64 | Self::F64 => 8,
        }
    }
}

/// How a frames × columns array lies in memory. Strides are in bytes.
#[derive(Debug, Clone, Copy)]
pub struct Shape {
    pub element: Element,
    pub byte_swapped: bool,
    pub frames: usize,
    pub columns: usize,
    pub frame_stride: isize,
    pub column_stride: isize,
}

impl Shape {
    pub fn contiguous(element: Element, frames: usize, columns: usize) -> Self {
        let size = element.size() as isize;
        let frame_stride = size.saturating_mul(columns.try_into().unwrap_or(isize::MAX));
        Self { element, byte_swapped: false, frames, columns, frame_stride, column_stride: size }
    }

    /// The bytes that the array touches, counted from its first element.
    pub fn extent(&self) -> Result<Range<isize>> {
        if self.frames == 0 || self.columns == 0 {
            return Ok(0..0);
        }
        // A product of two 64-bit numbers fits.
        let down = (self.frames as i128 - 1) * self.frame_stride as i128;
        let across = (self.columns as i128 - 1) * self.column_stride as i128;
        let bytes = down.abs().saturating_add(across.abs()).saturating_add(self.element.size() as i128);
        let fits = bytes.max(self.frames.max(self.columns) as i128) <= isize::MAX as i128;
        ensure(fits, "the array's shape and strides reach beyond all memory")?;
        let start = down.min(0) + across.min(0);
        Ok(start as isize..(start + bytes) as isize)
    }

    pub(super) fn offset(&self, frame: usize, column: usize) -> isize {
        frame as isize * self.frame_stride + column as isize * self.column_stride
    }
}

#[derive(Clone, Copy)]
pub struct Series<'a> {
    bytes: &'a [u8],
    origin: isize,
    shape: Shape,
}

impl<'a> Series<'a> {
    /// `bytes` is exactly the extent of `shape`.
    pub fn new(bytes: &'a [u8], shape: Shape) -> Result<Self> {
        let extent = shape.extent()?;
        ensure(extent.len() == bytes.len(), "the array's shape does not match its memory")?;
        Ok(Self { bytes, origin: -extent.start, shape })
    }

    pub fn frames(&self) -> usize {
        self.shape.frames
    }

    pub fn columns(&self) -> usize {
        self.shape.columns
    }
}

/// The frames `first`, `first + step`, … of one trajectory.
#[derive(Clone, Copy)]
pub struct Run<'a> {
    series: &'a Series<'a>,
    trajectory: usize,
    first: usize,
    step: isize,
    len: usize,
}

/// What a value that is no label reads as: a fraction, an infinity, or one too large.
pub(super) const NOT_A_LABEL: i64 = i64::MIN;

/// Labels from −2³¹ to 2³² keep their low bits. All others become 2³¹, which is no label of a short codebook either.
#[inline(always)]
pub(super) fn short_label(label: i64) -> u32 {
    if label >> 32 > 0 || label < i32::MIN.into() { 1 << 31 } else { label as u32 }
}

macro_rules! read_as {
    ($run:ident, $column:expr, $type:ty, $visit:ident, $convert:expr) => {
        if $run.series.shape.byte_swapped {
            $run.for_each_bytes($column, |index, mut bytes| {
                <[u8]>::reverse(&mut bytes as &mut [u8; size_of::<$type>()]);
                $visit(index, $convert(<$type>::from_ne_bytes(bytes)))
            })
        } else {
            $run.for_each_bytes($column, |index, bytes| {
                $visit(index, $convert(<$type>::from_ne_bytes(bytes)))
            })
        }
    };
}

impl<'a> Run<'a> {
    /// Every `step`th frame of `frames`, as far as the trajectory has them.
    pub fn new(data: &'a [Series<'a>], trajectory: usize, frames: Range<usize>, step: usize) -> Self {
        let series = &data[trajectory];
        let len = frames.end.min(series.frames()).saturating_sub(frames.start).div_ceil(step);
        Self { series, trajectory, first: frames.start, step: step as isize, len }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn trajectory(&self) -> usize {
        self.trajectory
    }

    pub(super) fn step(&self) -> isize {
        self.step
    }

    pub fn frame(&self, index: usize) -> usize {
        self.first.wrapping_add_signed(index as isize * self.step)
    }

    /// The part of the run within `steps`, which may be empty.
    pub fn part(&self, steps: Range<usize>) -> Self {
        Self {
            first: self.frame(steps.start),
            len: steps.end.min(self.len).saturating_sub(steps.start),
            ..*self
        }
    }

    pub fn reversed(&self) -> Self {
        Self { first: self.frame(self.len.saturating_sub(1)), step: -self.step, ..*self }
    }

    pub(super) fn element(&self) -> Element {
        self.series.shape.element
    }

    /// Whether the run goes forward through an array of these elements that lie side by side.
    #[inline]
    pub(super) fn is_plain(&self, wanted: Element) -> bool {
        let Shape { element, byte_swapped, frame_stride, columns, .. } = self.series.shape;
        element == wanted
            && !byte_swapped
            && frame_stride == wanted.size() as isize
            && columns == 1
            && self.step > 0
    }

    /// The whole trajectory.
    pub(super) fn all_bytes(&self) -> &'a [u8] {
        self.series.bytes
    }

    /// Whether each frame of `other` comes right after one of this run.
    pub(super) fn is_followed_by(&self, other: &Self) -> bool {
        std::ptr::eq(self.series, other.series)
            && (self.first.wrapping_add(1), self.step) == (other.first, other.step)
            && other.len <= self.len
    }

    /// Where the frames from `index` on lie in memory, whether or not the run has them.
    pub(crate) fn lookahead(&self, index: usize) -> Lookahead {
        let Series { bytes, origin, shape } = self.series;
        let stride = self.step.wrapping_mul(shape.frame_stride);
        let first = bytes.as_ptr().wrapping_offset(origin + shape.offset(self.first, 0));
        Lookahead { next: first.wrapping_offset(stride.wrapping_mul(index as isize)), stride }
    }

    /// Visits (index in the run, label) of the first column. NaN reads as −1.
    #[inline(always)]
    pub fn for_each_label(&self, mut visit: impl FnMut(usize, i64)) {
        let whole = |value: f64| match value as i64 {
            label if label as f64 == value && label < i64::MAX => label,
            _ if value.is_nan() => -1,
            _ => NOT_A_LABEL,
        };
        match self.series.shape.element {
            Element::I8 => read_as!(self, 0, i8, visit, i64::from),
            Element::I16 => read_as!(self, 0, i16, visit, i64::from),
            Element::I32 => read_as!(self, 0, i32, visit, i64::from),
            Element::I64 => read_as!(self, 0, i64, visit, i64::from),
            Element::U8 => read_as!(self, 0, u8, visit, i64::from),
            Element::U16 => read_as!(self, 0, u16, visit, i64::from),
            Element::U32 => read_as!(self, 0, u32, visit, i64::from),
            Element::U64 => read_as!(self, 0, u64, visit, |v| i64::try_from(v).unwrap_or(NOT_A_LABEL)),
            Element::F32 => read_as!(self, 0, f32, visit, |v| whole(f64::from(v))),
            Element::F64 => read_as!(self, 0, f64, visit, whole),
        }
    }

    /// Visits (index in the run, value) of one column.
    #[inline(always)]
    pub fn for_each_value(&self, column: usize, mut visit: impl FnMut(usize, f64)) {
        match self.series.shape.element {
            Element::I8 => read_as!(self, column, i8, visit, f64::from),
            Element::I16 => read_as!(self, column, i16, visit, f64::from),
            Element::I32 => read_as!(self, column, i32, visit, f64::from),
            Element::I64 => read_as!(self, column, i64, visit, |v| v as f64),
            Element::U8 => read_as!(self, column, u8, visit, f64::from),
            Element::U16 => read_as!(self, column, u16, visit, f64::from),
            Element::U32 => read_as!(self, column, u32, visit, f64::from),
            Element::U64 => read_as!(self, column, u64, visit, |v| v as f64),
            Element::F32 => read_as!(self, column, f32, visit, f64::from),
            Element::F64 => read_as!(self, column, f64, visit, f64::from),
        }
    }

    /// Copies one column to every `stride`th entry of `values`.
    pub fn copy_values(&self, column: usize, values: &mut [f64], stride: usize) {
        let first = strided_start(values, self.len, stride);
        // SAFETY: `values` reaches the last index, as was just checked.
        self.for_each_value(column, |index, value| unsafe { first.add(index * stride).write(value) });
    }

    /// Copies the labels, as [`short_label`]s, to every `stride`th entry of `labels`.
    pub fn copy_labels(&self, labels: &mut [u32], stride: usize) {
        let first = strided_start(labels, self.len, stride);
        if stride == 1 && self.step == 1 && self.len > 0 && self.is_plain(self.element()) {
            let (bytes, labels) =
                (&self.series.bytes[self.first * self.element().size()..], &mut labels[..self.len]);
            // With strides that are known, these loops run on vectors.
            macro_rules! copy_from {
                ($type:ty) => {{
                    let frames = bytes.as_chunks().0.iter().map(|&bytes| <$type>::from_ne_bytes(bytes));
                    return labels
                        .iter_mut()
                        .zip(frames)
                        .for_each(|(label, frame)| *label = short_label(frame.into()));
                }};
            }
            match self.element() {
                Element::I8 => copy_from!(i8),
                Element::I16 => copy_from!(i16),
                Element::I32 => copy_from!(i32),
                _ => {}
            }
        }
        // SAFETY: `labels` reaches the last index, as was just checked.
        self.for_each_label(|index, label| unsafe { first.add(index * stride).write(short_label(label)) });
    }

    #[inline(always)]
    fn for_each_bytes<const SIZE: usize>(&self, column: usize, mut visit: impl FnMut(usize, [u8; SIZE])) {
        if self.len == 0 {
            return;
        }
        let Series { bytes, origin, shape } = self.series;
        assert!(column < shape.columns && self.first.max(self.frame(self.len - 1)) < shape.frames);
        let start = bytes.as_ptr().wrapping_offset(origin + shape.offset(self.first, column));
        let stride = self.step.wrapping_mul(shape.frame_stride);
        // SAFETY: the first and last frames lie in the array, whose extent is `bytes`, and the callers pick
        // SIZE by the element type. A byte array has no alignment.
        let read =
            |index: usize| unsafe { start.offset(index as isize * stride).cast::<[u8; SIZE]>().read() };
        for index in 0..self.len {
            visit(index, read(index));
        }
    }
}

pub(super) fn strided_start<T>(target: &mut [T], count: usize, stride: usize) -> *mut T {
    assert!(count == 0 || (count - 1) * stride < target.len());
    target.as_mut_ptr()
}
