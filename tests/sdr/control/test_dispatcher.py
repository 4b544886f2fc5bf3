from sdr.control.dispatcher import Dispatcher
from sdr.control.local import LocalHub
from sdr.control.messages import Farewell, Hello, Refusal, UserHello


def test_a_hub_s_messages_reach_every_handler_of_their_kind_once_and_in_order():
    hub, seen = LocalHub(), []
    first, second, dispatcher = hub.link(), hub.link(), Dispatcher(hub)
    dispatcher.on(Hello, lambda peer, hello: seen.append((peer, hello.ap)))
    dispatcher.on(Hello, lambda peer, _: seen.append((peer, "again")))
    dispatcher.on(Farewell, lambda peer, _: seen.append((peer, "left")))
    second.send(Farewell())
    second.send(UserHello(user=1, terms={}))
    first.send(Hello(ap=7, terms={}))
    dispatcher.dispatch()
    dispatcher.dispatch()
    assert seen == [(b"1", "left"), (b"0", 7), (b"0", "again")]


def test_a_link_s_handlers_get_the_message_alone():
    hub, seen = LocalHub(), []
    dispatcher = Dispatcher(hub.link())
    dispatcher.on(Refusal, seen.append)
    for message in (Farewell(), Refusal(reason="no")):
        hub.send(b"0", message)
    dispatcher.dispatch()
    assert seen == [Refusal(reason="no")]
