//! Buffers that a thread keeps between tasks: fresh pages would cost as much as the work on them.

use std::any::Any;
use std::cell::RefCell;

thread_local! {
    static SPARE: RefCell<Vec<Box<dyn Any>>> = RefCell::default();
}

/// It holds whatever its last user left in it.
pub(crate) struct Recycled<T: Any + Default>(pub T);

impl<T: Any + Default> Recycled<T> {
    pub fn take() -> Self {
        let spare = SPARE
            .with_borrow_mut(|spare| Some(spare.remove(spare.iter().rposition(|buffer| buffer.is::<T>())?)));
        Self(spare.and_then(|buffer| buffer.downcast().ok()).map_or_else(T::default, |buffer| *buffer))
    }
}

impl<T: Any + Default> Drop for Recycled<T> {
    fn drop(&mut self) {
        SPARE.with_borrow_mut(|spare| spare.push(Box::new(std::mem::take(&mut self.0))));
    }
}
