//! The server's certificate, which is read again when its files change.

use std::fmt::Display;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use pergola_types::{Error, Result, error};
use ring::digest::{self, Digest};
use rustls::ServerConfig;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::NoServerSessionStorage;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use x509_certificate::X509Certificate;

pub const APPLICATION_PROTOCOL: &[u8] = b"postgresql";

pub struct Tls {
    certificate: PathBuf,
    key: PathBuf,
    loaded: Mutex<([Option<FileVersion>; 2], Identity)>,
}

#[derive(Clone)]
pub struct Identity {
    pub config: Arc<ServerConfig>,
    /// What binds a password exchange to this certificate, if its kind of signature allows that.
    pub binding: Option<Digest>,
}

#[derive(PartialEq)]
struct FileVersion {
    inode: u64,
    changed: (i64, i64),
}

impl Tls {
    /// Both files are PEM. The server's certificate comes first, then any that vouch for it.
    pub fn load(certificate: PathBuf, key: PathBuf) -> Result<Self> {
        let versions = [version_of(&certificate), version_of(&key)];
        let loaded = Mutex::new((versions, Identity::read(&certificate, &key)?));
        Ok(Self {
            certificate,
            key,
            loaded,
        })
    }

    /// Files that are unusable, as they are halfway through a renewal, leave the old ones in force.
    pub(crate) fn identity(&self) -> Identity {
        let versions = [version_of(&self.certificate), version_of(&self.key)];
        let (known, identity) = &mut *self.loaded.lock();
        if versions != *known {
            *known = versions;
            match Identity::read(&self.certificate, &self.key) {
                Ok(renewed) => {
                    tracing::info!("the TLS certificate was read again");
                    *identity = renewed;
                }
                Err(error) => tracing::warn!(%error, "keeping the old TLS certificate"),
            }
        }
        identity.clone()
    }
}

fn version_of(path: &Path) -> Option<FileVersion> {
    let file = fs::metadata(path).ok()?;
    Some(FileVersion {
        inode: file.ino(),
        changed: (file.ctime(), file.ctime_nsec()),
    })
}

impl Identity {
    fn read(certificate_path: &Path, key_path: &Path) -> Result<Self> {
        let bad_certificate =
            |cause: &dyn Display| unusable("certificate", certificate_path, cause);
        let bad_key = |cause: &dyn Display| unusable("key", key_path, cause);
        let chain: Vec<_> = CertificateDer::pem_file_iter(certificate_path)
            .and_then(Iterator::collect)
            .map_err(|cause| bad_certificate(&cause))?;
        let own = chain
            .first()
            .ok_or_else(|| bad_certificate(&"it holds no certificate in PEM form"))?;
        let parsed = X509Certificate::from_der(own).map_err(|cause| bad_certificate(&cause))?;
        let binding = binding_hash(&parsed).map(|hash| digest::digest(hash, own));

        #[expect(
            deprecated,
            reason = "the other provider brings a large C library to build"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        // The parser's other messages quote the file.
        let key = PrivateKeyDer::from_pem_file(key_path).map_err(|cause| match cause {
            pem::Error::Io(cause) => bad_key(&cause),
            _ => bad_key(&"it holds no unencrypted private key in PEM form"),
        })?;
        let key = provider.key_provider.load_private_key(key);
        let key = key.map_err(|cause| bad_key(&cause))?;
        // rustls's own comparison refuses the version 1 certificates that `openssl x509 -req` makes.
        let public = parsed.public_key_data();
        if key.public_key().is_some_and(|own| !own.ends_with(&public)) {
            let certificate = certificate_path.display();
            return Err(bad_key(&format_args!("it is not the key of {certificate}")));
        }
        if fs::metadata(key_path).is_ok_and(|file| file.mode() & 0o004 != 0) {
            tracing::warn!(file = %key_path.display(), "every local user can read the TLS key");
        }

        let certified = SingleCertAndKey::from(CertifiedKey::new(chain, key));
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(Error::internal)?
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(certified));
        config.alpn_protocols = vec![APPLICATION_PROTOCOL.to_vec()];
        // A resumed session shows no certificate, so its password exchange could not be bound to one.
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(Self {
            config: Arc::new(config),
            binding,
        })
    }
}

/// RFC 5929's `tls-server-end-point`: the hash in the certificate's signature, or SHA-256 in place of
/// MD5 and SHA-1.
fn binding_hash(certificate: &X509Certificate) -> Option<&'static digest::Algorithm> {
    let signature = certificate.signature_algorithm_oid().to_string();
    let rsa = signature.strip_prefix("1.2.840.113549.1.1.");
    let ecdsa = signature.strip_prefix("1.2.840.10045.4.");
    match (rsa, ecdsa) {
        (Some("4" | "5" | "11"), _) | (_, Some("1" | "3.2")) => Some(&digest::SHA256),
        (Some("12"), _) | (_, Some("3.3")) => Some(&digest::SHA384),
        (Some("13"), _) | (_, Some("3.4")) => Some(&digest::SHA512),
        _ => None,
    }
}

fn unusable(what: &str, path: &Path, cause: &dyn Display) -> Error {
    error!(
        InvalidParameterValue,
        "cannot use {} as the TLS {what}: {cause}",
        path.display()
    )
}
