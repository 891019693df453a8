from scripted import gain

from flexwing_control.control.flight.gain_stages import Gain, Source, Stage
from flexwing_control.control.flight.saved_axis import SavedAxis


def flown(number):
    return {"gain": [[number]]}


def unflown(number):
    return flown(number) | {"unflown": True}


def file_of(best, *earlier):
    return best | ({"earlier": list(earlier)} if earlier else {})


def withdrawn(number, reason):
    return {"withdrawn": flown(number) | {"reason": reason}}


def one(number, stage=Stage.PROVEN, source=Source.LEARNED):
    return Gain(gain(number), gain(0), source, stage)


def test_a_file_is_kept_as_it_is_until_something_is_learned():
    file = file_of(unflown(1), flown(2)) | withdrawn(3, "it diverges")
    assert SavedAxis(file).export() == file
    assert SavedAxis().export() == {}


def test_the_newest_proven_gain_leads_and_the_file_holds_four_at_most():
    saved = SavedAxis(file_of(flown(1), flown(2), flown(3), flown(4)))
    saved.note_proven(one(5))
    saved.note_proven(one(6))
    assert saved.export() == file_of(flown(6), flown(1), flown(2), flown(3))


def test_a_riccati_gain_is_not_saved():
    saved = SavedAxis()
    saved.note_proven(one(1, source=Source.RICCATI))
    assert saved.export() == {}


def test_an_unflown_gain_is_marked_and_pushes_out_only_unflown_ones():
    saved = SavedAxis(file_of(unflown(1), flown(2)))
    saved.note_proven(one(3))
    saved.note_proven(one(4))
    saved.note_unflown([[5]])
    saved.note_unflown([[6]])
    assert saved.export() == file_of(unflown(6), flown(4), flown(2))


def test_a_restored_gain_loses_its_mark_by_being_proven():
    saved = SavedAxis(file_of(unflown(1), flown(2)))
    saved.note_proven(one(1, source=Source.RESTORED))
    assert saved.export() == file_of(flown(1), flown(2))


def test_the_saved_gain_comes_first_again_when_its_successor_is_withdrawn():
    saved = SavedAxis(flown(1))
    saved.note_proven(one(2))
    saved.withdraw(one(2, Stage.WITHDRAWN), "it oscillates")
    assert saved.export() == flown(1) | withdrawn(2, "it oscillates")


def test_a_good_saved_gain_is_not_lost_to_one_that_beat_only_the_starting_gain():
    saved = SavedAxis(file_of(flown(1), flown(2)))
    saved.note_return_to_start()
    saved.note_proven(one(3))
    assert saved.export() == file_of(flown(1), flown(3), flown(2))


def test_an_unflown_saved_gain_gives_way_to_any_proven_one():
    saved = SavedAxis(unflown(1))
    saved.note_return_to_start()
    saved.note_proven(one(2))
    assert saved.export() == flown(2)


def test_withdrawing_all_leaves_only_a_note_of_the_best():
    saved = SavedAxis(file_of(flown(1), flown(2)))
    saved.withdraw_all("reset")
    assert saved.export() == withdrawn(1, "reset")
