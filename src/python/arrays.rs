//! NumPy arrays of any number type as the kernel's series and sinks, and files as arrays.
//!
//! rust-numpy's checked borrows take quadratic time on many views of one array, which is how users
//! hold 100,000 trajectories. So these borrows are unchecked, and are the bindings' only `unsafe`.

use std::fs::File;
use std::path::PathBuf;

use memmap2::Mmap;
use ndarray::ArrayView1;
use numpy::npyffi::{_PyArray_GET_ITEM_DATA, NPY_ARRAY_WRITEABLE};
use numpy::prelude::*;
use numpy::{PyArray1, PyUntypedArray};
use pyo3::prelude::*;

use crate::data::{Element, Series, Shape, Sink};
use crate::error::{Error, Result, ensure};

fn shape(array: &Bound<PyUntypedArray>) -> Result<Shape> {
    let dtype = array.dtype();
    let element = match (dtype.kind(), dtype.itemsize()) {
        (b'i', 1) => Element::I8,
        (b'i', 2) => Element::I16,
        (b'i', 4) => Element::I32,
        (b'i', 8) => Element::I64,
        (b'u' | b'b', 1) => Element::U8,
        (b'u', 2) => Element::U16,
        (b'u', 4) => Element::U32,
        (b'u', 8) => Element::U64,
        (b'f', 4) => Element::F32,
        (b'f', 8) => Element::F64,
        _ => {
            return Err(Error::Invalid(format!(
                "arrays of type {dtype} cannot be used; convert them to float64"
            )));
        }
    };
    let (frames, columns, frame_stride, column_stride) = match (array.shape(), array.strides()) {
        (&[frames], &[down]) => (frames, 1, down, 0),
        (&[frames, columns], &[down, across]) => (frames, columns, down, across),
        _ => return Err(Error::Invalid("a trajectory has one or two dimensions".into())),
    };
    let byte_swapped = dtype.is_native_byteorder() == Some(false);
    Ok(Shape { element, byte_swapped, frames, columns, frame_stride, column_stride })
}

/// Trajectories, with the arrays that keep their memory alive.
pub(super) struct Borrowed {
    series: Vec<Series<'static>>,
    _arrays: Vec<Py<PyUntypedArray>>,
}

impl Borrowed {
    pub fn new(arrays: Vec<Bound<PyUntypedArray>>) -> Result<Self> {
        let borrow = |array: &Bound<PyUntypedArray>| {
            let shape = shape(array)?;
            let extent = shape.extent()?;
            if extent.is_empty() {
                return Series::new(&[], shape);
            }
            // SAFETY: the extent is memory of the array, which we keep alive and NumPy will not resize
            // while we refer to it. `series` hands the slice out for no longer than that.
            let bytes = unsafe {
                std::slice::from_raw_parts(
                    (*_PyArray_GET_ITEM_DATA(array.as_array_ptr())).data.cast::<u8>().offset(extent.start),
                    extent.len(),
                )
            };
            Series::new(bytes, shape)
        };
        let series = arrays.iter().map(borrow).collect::<Result<_>>()?;
        Ok(Self { series, _arrays: arrays.into_iter().map(Bound::unbind).collect() })
    }

    pub fn series(&self) -> &[Series<'_>] {
        &self.series
    }
}

/// The Python side has checked that `array` shares no memory with the data.
pub(super) fn sink<'a>(array: &'a Bound<PyUntypedArray>) -> Result<Sink<'a>> {
    // SAFETY: the pointer is that of a live array.
    let raw = unsafe { &*_PyArray_GET_ITEM_DATA(array.as_array_ptr()) };
    ensure(raw.flags & NPY_ARRAY_WRITEABLE != 0, "an output array is read-only")?;
    let shape = shape(array)?;
    shape.extent()?;
    // SAFETY: the elements are writable memory of the array, which lives for 'a and was given us to fill.
    Ok(unsafe { Sink::from_raw(raw.data.cast(), shape) })
}

#[pyclass(frozen)]
struct Mapping(Mmap);

/// A whole file as read-only bytes. Unlike `numpy.memmap`, it holds no file descriptor.
#[pyfunction]
pub(super) fn map_file(py: Python<'_>, path: PathBuf) -> PyResult<Bound<'_, PyArray1<u8>>> {
    // SAFETY: as with any map, the user must not cut the file short while it is in use.
    let owner = Bound::new(py, Mapping(unsafe { Mmap::map(&File::open(path)?) }?))?;
    // SAFETY: the array keeps its owner alive, and a frozen owner never moves or ends its map.
    let array = unsafe {
        PyArray1::borrow_from_array(&ArrayView1::from(&owner.get().0[..]), owner.clone().into_any())
    };
    array.getattr("flags")?.setattr("writeable", false)?;
    Ok(array)
}
