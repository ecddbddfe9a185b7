import numpy as np

import pmmhmm


def test_the_choice_and_its_test_are_those_of_one_machine(client, labels):
    with pmmhmm.errors.collect_warnings():
        found, wanted = (pmmhmm.suggest(labels, client=each) for each in (client, None))
        test = pmmhmm.chapman_kolmogorov(wanted.model, labels, client=client)
    assert (found.n_states, found.lag, found.reliable) == (wanted.n_states, wanted.lag, wanted.reliable)
    np.testing.assert_allclose(found.scan.hmm_high, wanted.scan.hmm_high, rtol=1e-3)
    np.testing.assert_allclose(test.misfit, wanted.test.misfit, rtol=1e-6)


def test_the_pmm_for_any_start_loses_only_the_triples_across_a_cut(client, labels):
    with pmmhmm.errors.collect_warnings():
        found, wanted = (
            pmmhmm.fit_pmm(labels, 3, 10, equilibrium=False, client=each) for each in (client, None)
        )
    np.testing.assert_allclose(found.timescales, wanted.timescales, rtol=0.02)
