//! Gives up on a store that stays silent. A limit on a whole request would also cut off a long, healthy download.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use object_store::client::{
    HttpClient, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpResponseBody,
};
use tokio::time::Sleep;

/// Sends a request, and waits at most this long for the answer, and for each piece of it.
pub(super) async fn watch(
    client: &HttpClient,
    request: HttpRequest,
    patience: Duration,
) -> Result<HttpResponse, HttpError> {
    let answer = tokio::time::timeout(patience, client.execute(request)).await;
    let response = answer.map_err(|_| silent(patience))??;
    Ok(response.map(|body| {
        HttpResponseBody::new(WatchedBody {
            body,
            patience,
            waiting: None,
        })
    }))
}

struct WatchedBody {
    body: HttpResponseBody,
    patience: Duration,
    /// Runs only while we wait, so that a slow consumer does not count against the store.
    waiting: Option<Pin<Box<Sleep>>>,
}

impl Body for WatchedBody {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        if let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(cx) {
            self.waiting = None;
            return Poll::Ready(frame);
        }
        let patience = self.patience;
        ready!(
            self.waiting
                .get_or_insert_with(|| Box::pin(tokio::time::sleep(patience)))
                .as_mut()
                .poll(cx)
        );
        Poll::Ready(Some(Err(silent(patience))))
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

fn silent(patience: Duration) -> HttpError {
    HttpError::new(
        HttpErrorKind::Timeout,
        io::Error::other(format!("silent for {patience:?}")),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Pauses before each byte. Its timer is due before the watcher's, however late the two are looked at.
    struct Trickle {
        bytes_left: usize,
        pause: Option<Pin<Box<Sleep>>>,
    }

    impl Body for Trickle {
        type Data = Bytes;
        type Error = HttpError;

        fn poll_frame(
            mut self: Pin<&mut Self>,
            cx: &mut Context<'_>,
        ) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
            if self.bytes_left == 0 {
                return Poll::Ready(None);
            }
            let start = || Box::pin(tokio::time::sleep(Duration::from_millis(5)));
            ready!(self.pause.get_or_insert_with(start).as_mut().poll(cx));
            self.pause = None;
            self.bytes_left -= 1;
            Poll::Ready(Some(Ok(Frame::data("x".into()))))
        }
    }

    #[tokio::test]
    async fn a_download_may_outlast_the_patience() {
        let body = HttpResponseBody::new(WatchedBody {
            body: HttpResponseBody::new(Trickle {
                bytes_left: 30,
                pause: None,
            }),
            patience: Duration::from_millis(50),
            waiting: None,
        });
        assert_eq!(body.bytes().await.unwrap().len(), 30);
    }
}
