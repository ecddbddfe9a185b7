//! Everything that can go wrong in the crate.

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("frame {frame} of trajectory {trajectory} is not a label")]
    BadLabel { trajectory: usize, frame: usize },
    #[error("the data has more than {0} distinct labels")]
    TooManyLabels(usize),
    #[error("the data has probability zero under the model")]
    Impossible,
    #[error("{0}")]
    Invalid(String),
    #[error("cancelled")]
    Cancelled,
}

pub type Result<T> = std::result::Result<T, Error>;

pub(crate) fn ensure(condition: bool, message: &str) -> Result<()> {
    if condition { Ok(()) } else { Err(Error::Invalid(message.into())) }
}
