//! Errors as a PostgreSQL client receives them.

use std::fmt;

use arrow::error::ArrowError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! sql_states {
    ($($name:ident = $code:literal,)*) => {
        /// The class of an error, named as in PostgreSQL's table of error codes.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum SqlState { $($name,)* }

        impl SqlState {
            pub fn code(self) -> &'static str {
                match self { $(Self::$name => $code,)* }
            }
        }
    };
}

sql_states! {
    SuccessfulCompletion = "00000",
    Warning = "01000",
    ConnectionFailure = "08006",
    ProtocolViolation = "08P01",
    FeatureNotSupported = "0A000",
    InvalidGrantOperation = "0LP01",
    CardinalityViolation = "21000",
    DataException = "22000",
    StringDataRightTruncation = "22001",
    NumericValueOutOfRange = "22003",
    NullValueNotAllowed = "22004",
    InvalidDatetimeFormat = "22007",
    DatetimeFieldOverflow = "22008",
    SequenceLimitExceeded = "2200H",
    SubstringError = "22011",
    DivisionByZero = "22012",
    InvalidRegularExpression = "2201B",
    CharacterNotInRepertoire = "22021",
    InvalidParameterValue = "22023",
    ArraySubscriptError = "2202E",
    InvalidTextRepresentation = "22P02",
    InvalidBinaryRepresentation = "22P03",
    BadCopyFileFormat = "22P04",
    UntranslatableCharacter = "22P05",
    NotNullViolation = "23502",
    ForeignKeyViolation = "23503",
    UniqueViolation = "23505",
    ActiveTransaction = "25001",
    ReadOnlyTransaction = "25006",
    NoActiveTransaction = "25P01",
    InFailedTransaction = "25P02",
    IdleInTransactionTimeout = "25P03",
    InvalidStatementName = "26000",
    InvalidAuthorization = "28000",
    InvalidPassword = "28P01",
    DependentObjectsStillExist = "2BP01",
    InvalidCursorName = "34000",
    InvalidSavepoint = "3B001",
    InvalidCatalogName = "3D000",
    InvalidSchemaName = "3F000",
    SerializationFailure = "40001",
    SemanticError = "42000",
    InsufficientPrivilege = "42501",
    SyntaxError = "42601",
    DuplicateColumn = "42701",
    AmbiguousColumn = "42702",
    UndefinedColumn = "42703",
    UndefinedObject = "42704",
    DuplicateObject = "42710",
    DuplicateAlias = "42712",
    DuplicateFunction = "42723",
    GroupingError = "42803",
    DatatypeMismatch = "42804",
    WrongObjectType = "42809",
    CannotCoerce = "42846",
    UndefinedFunction = "42883",
    ReservedName = "42939",
    UndefinedTable = "42P01",
    UndefinedParameter = "42P02",
    DuplicateCursor = "42P03",
    DuplicateDatabase = "42P04",
    DuplicatePreparedStatement = "42P05",
    DuplicateTable = "42P07",
    AmbiguousAlias = "42P09",
    InvalidColumnReference = "42P10",
    InvalidTableDefinition = "42P16",
    InvalidRecursion = "42P19",
    WindowingError = "42P20",
    IndeterminateDatatype = "42P18",
    DiskFull = "53100",
    OutOfMemory = "53200",
    TooManyConnections = "53300",
    ProgramLimitExceeded = "54000",
    StatementTooComplex = "54001",
    ObjectNotInPrerequisiteState = "55000",
    ObjectInUse = "55006",
    CantChangeRuntimeParameter = "55P02",
    QueryCanceled = "57014",
    AdminShutdown = "57P01",
    IoError = "58030",
    UndefinedFile = "58P01",
    DuplicateFile = "58P02",
    InternalError = "XX000",
    DataCorrupted = "XX001",
}

/// Boxed, so that a `Result` stays small on the paths that succeed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error(Box<Report>);

#[derive(Debug, Clone, PartialEq, Eq)]
struct Report {
    state: SqlState,
    message: String,
    position: Option<usize>,
    hint: Option<String>,
}

impl Error {
    pub fn new(state: SqlState, message: impl Into<String>) -> Self {
        Self(Box::new(Report {
            state,
            message: message.into(),
            position: None,
            hint: None,
        }))
    }

    /// Something that Pergola does not have. `what` completes "… is not supported".
    pub fn unsupported(what: impl fmt::Display) -> Self {
        Self::new(
            SqlState::FeatureNotSupported,
            format!("{what} is not supported"),
        )
    }

    /// A broken invariant: a bug in Pergola, whatever the input was.
    pub fn internal(message: impl fmt::Display) -> Self {
        Self::new(
            SqlState::InternalError,
            format!("internal error: {message}"),
        )
    }

    /// Points at a byte offset in the statement's text. The first position set is kept, because
    /// the innermost caller knows best.
    pub fn at(mut self, offset: usize) -> Self {
        self.0.position.get_or_insert(offset);
        self
    }

    /// Forgets the position, for an error in text other than the statement that the client sent.
    pub fn without_position(mut self) -> Self {
        self.0.position = None;
        self
    }

    pub fn with_hint(mut self, hint: impl Into<String>) -> Self {
        self.0.hint = Some(hint.into());
        self
    }

    /// Puts where the error happened, such as a file and a line, before the message.
    pub fn within(mut self, place: impl fmt::Display) -> Self {
        self.0.message = format!("{place}: {}", self.0.message);
        self
    }

    /// Hints at the known name nearest to a misspelt one, if any is near.
    pub fn suggesting<S: AsRef<str>>(self, name: &str, known: impl IntoIterator<Item = S>) -> Self {
        const LONGEST_COMPARED: usize = 128;
        if name.len() > LONGEST_COMPARED {
            return self;
        }
        let name = name.to_lowercase();
        // Some of the name has to be left: any letter is one change away from any other.
        let length = name.chars().count();
        let tolerance = length.div_ceil(3).min(length.saturating_sub(1));
        let nearest = known
            .into_iter()
            .map(|k| (strsim::osa_distance(&name, &k.as_ref().to_lowercase()), k))
            .filter(|(distance, _)| *distance <= tolerance)
            .min_by_key(|(distance, _)| *distance);
        match nearest {
            Some((_, known)) => self.with_hint(format!("Did you mean \"{}\"?", known.as_ref())),
            None => self,
        }
    }

    pub fn state(&self) -> SqlState {
        self.0.state
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// A byte offset into the text that the client sent.
    pub fn position(&self) -> Option<usize> {
        self.0.position
    }

    pub fn hint(&self) -> Option<&str> {
        self.0.hint.as_deref()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.message())
    }
}

impl std::error::Error for Error {}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        let state = match error {
            ArrowError::ExternalError(inner) => {
                return inner.downcast().map_or_else(Self::internal, |ours| *ours);
            }
            ArrowError::DivideByZero => SqlState::DivisionByZero,
            ArrowError::ArithmeticOverflow(_) => SqlState::NumericValueOutOfRange,
            ArrowError::CastError(_) | ArrowError::ParseError(_) => {
                SqlState::InvalidTextRepresentation
            }
            ArrowError::OffsetOverflowError(_) => SqlState::ProgramLimitExceeded,
            ArrowError::NotYetImplemented(_) => SqlState::FeatureNotSupported,
            _ => return Self::internal(error),
        };
        Self::new(state, error.to_string())
    }
}

/// A message for the client that does not stop the statement.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Notice {
    /// `SuccessfulCompletion` is sent as a NOTICE, any other state as a WARNING.
    pub state: SqlState,
    pub message: String,
}

impl Notice {
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            state: SqlState::SuccessfulCompletion,
            message: message.into(),
        }
    }
}

/// Builds an [`Error`] from the name of a [`SqlState`] and a format string.
#[macro_export]
macro_rules! error {
    ($state:ident, $($message:tt)+) => {
        $crate::Error::new($crate::SqlState::$state, format!($($message)+))
    };
}

/// Returns early with an [`error!`].
#[macro_export]
macro_rules! bail {
    ($($error:tt)+) => {
        return Err($crate::error!($($error)+))
    };
}
