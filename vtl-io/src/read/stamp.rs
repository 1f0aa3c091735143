//! What tells one version of a file from the next, so that bytes of two versions are never combined.

use std::fs::Metadata;
use std::hash::{Hash, Hasher};
use std::time::{Duration, SystemTime};

use object_store::ObjectMeta;

/// What a disk or a store said of a file at one moment. The default knows nothing, and agrees with any other.
#[derive(Clone, Debug, Default)]
pub struct Stamp {
    e_tag: Option<String>,
    modified: Option<SystemTime>,
    inode: Option<u64>,
    /// When the file or its metadata last changed. No program can set this time back, as it can `modified`.
    touched: Option<SystemTime>,
}

impl Stamp {
    pub fn on_disk(about: &Metadata) -> Self {
        #[cfg(unix)]
        let (inode, touched) = {
            use std::os::unix::fs::MetadataExt;
            let since = u64::try_from(about.ctime()).ok();
            let since = since.map(|seconds| Duration::new(seconds, about.ctime_nsec() as u32));
            let touched = since.and_then(|since| SystemTime::UNIX_EPOCH.checked_add(since));
            (Some(about.ino()), touched)
        };
        #[cfg(not(unix))]
        let (inode, touched) = (None, None);
        Self {
            e_tag: None,
            modified: about.modified().ok(),
            inode,
            touched,
        }
    }

    pub fn in_store(about: &ObjectMeta) -> Self {
        // A listing has fractions of a second that a header lacks. The client gives 0 for a time that was not sent.
        let seconds = u64::try_from(about.last_modified.timestamp())
            .ok()
            .filter(|seconds| *seconds > 0);
        let modified = seconds
            .and_then(|seconds| SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(seconds)));
        Self {
            e_tag: about.e_tag.clone(),
            modified,
            inode: None,
            touched: None,
        }
    }

    /// A text that stays the same only while the file does: its ETag or, on a disk, its inode and times.
    pub fn version(&self) -> Option<String> {
        let since = |time: Option<SystemTime>| time?.duration_since(SystemTime::UNIX_EPOCH).ok();
        self.bare_tag().map(str::to_owned).or_else(|| {
            let [modified, touched] = [since(self.modified)?, since(self.touched)?];
            let (modified, touched) = (modified.as_nanos(), touched.as_nanos());
            Some(format!("{}-{modified}-{touched}", self.inode?))
        })
    }

    /// Whether the file changed so lately that another change could get the same time from the disk's clock.
    pub fn is_fresh(&self) -> bool {
        self.touched.is_some_and(|touched| {
            let since = touched.duration_since(SystemTime::UNIX_EPOCH);
            let tick = match since.is_ok_and(|since| since.subsec_nanos() > 0) {
                true => Duration::from_millis(20),
                false => Duration::from_secs(2),
            };
            touched.elapsed().ok().is_none_or(|age| age < tick)
        })
    }

    /// Whether a change to the file would show in it.
    pub fn is_known(&self) -> bool {
        self.e_tag.is_some() || self.modified.is_some()
    }

    /// The tag to send as `If-Match`. A weak one would never match.
    pub fn strong_tag(&self) -> Option<&str> {
        self.e_tag.as_deref().filter(|tag| tag.starts_with('"'))
    }

    pub fn contradicts(&self, other: &Self) -> bool {
        fn differ<T: PartialEq>(one: Option<T>, other: Option<T>) -> bool {
            one.zip(other).is_some_and(|(one, other)| one != other)
        }
        // Mirrors of one file have the same strong tag, but may have copied it at different times.
        if self.strong_tag().is_some() && self.e_tag == other.e_tag {
            return false;
        }
        differ(self.bare_tag(), other.bare_tag())
            || differ(self.modified, other.modified)
            || differ(self.inode, other.inode)
    }

    /// Some stores put quotes around a tag in a header, but not in a listing.
    fn bare_tag(&self) -> Option<&str> {
        self.e_tag
            .as_deref()
            .map(|tag| tag.trim_start_matches("W/").trim_matches('"'))
    }
}

/// Covers what all machines of a cluster see alike, which an inode is not.
impl Hash for Stamp {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        match self.bare_tag() {
            Some(tag) => tag.hash(hasher),
            None => self.modified.hash(hasher),
        }
    }
}
