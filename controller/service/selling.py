"""Booking and cancelling, a transaction each. The daemon shares transactions through `desk`."""

from controller.documents import views
from controller.documents.responses import AnswerDocument, CancellationDocument
from controller.inventory.commands import Book, Cancel
from controller.service.core import Service


def book(service: Service, request: Book) -> AnswerDocument:
    return views.answer_document(service.write([request], all_or_nothing=True).answers[0])


def cancel(service: Service, request: Cancel) -> CancellationDocument:
    return views.cancellation_document(service.write([request], all_or_nothing=True).answers[0])
